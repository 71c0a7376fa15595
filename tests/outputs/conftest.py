from contextlib import ExitStack

import pytest

from historian.outputs import forwarder, sender
from historian.store import Store
from tests.support.forwarding import Site
from tests.support.http_server import make_certificate
from tests.support.influx import Influx


@pytest.fixture(scope="package")
def shared_influx(tmp_path_factory):
    with Influx(tmp_path_factory.mktemp("influx")) as influx:
        yield influx


@pytest.fixture
def influx(shared_influx):
    """A real InfluxDB 1 without the database."""
    shared_influx.query("DROP DATABASE historian")
    return shared_influx


@pytest.fixture
def certificate(tmp_path):
    return make_certificate(tmp_path / "server.pem")


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.setattr(forwarder, "GATHER_SECONDS", 0.005)
    for name in "FIRST_BACKOFF_SECONDS", "MAX_BACKOFF_SECONDS":
        monkeypatch.setattr(sender, name, 0.005)
    folder = tmp_path / "data"
    with (
        Store(folder, keep_seconds=None, max_bytes=None, outputs=["central"]) as store,
        ExitStack() as stack,
    ):
        yield Site(folder, store, stack)
