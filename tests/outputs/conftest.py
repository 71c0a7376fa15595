import pytest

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
