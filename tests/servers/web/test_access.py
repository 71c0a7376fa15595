import socket
import subprocess
import sys
from base64 import b64encode

import pytest

from historian.model.errors import Failure
from tests.support.web import running_plant

PATHS = ["/", "/health", "/metrics", "/static/page.js", "/ui/device/meter", "/absent"]
PATHS += ["/api/v1/latest", "/api/v1/openapi.json", "/api/v1/absent"]


def basic(text):
    return "Basic " + b64encode(text.encode()).decode()


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    web = 'username = "ops"\npassword = "grüße:1"\nurl = "https://North.example"'
    with running_plant(tmp_path_factory.mktemp("guarded"), web) as plant:
        yield plant


@pytest.mark.parametrize("path", PATHS)
def test_every_address_needs_the_password_once_one_is_set(guarded, path):
    wrong = ["", "Basic", "Basic !", "Bearer x", *map(basic, ["ops:", "ops:grüße", "op:grüße:1"])]
    for given in wrong:
        reply = guarded.get(path, Authorization=given)
        assert (reply.status, reply.headers["WWW-Authenticate"][:5]) == (401, "Basic")
        assert "plant" not in reply.body
        assert reply.body.startswith('{"error":') == path.startswith("/api/")
    assert guarded.get(path, Authorization=basic("ops:grüße:1")).status in (200, 404)


@pytest.mark.parametrize(
    ("host", "without_password", "with_password"),
    [
        ("localhost:9000", 200, 200),
        ("[::1]:8470", 200, 200),
        ("192.0.2.7", 421, 200),
        (f"{socket.gethostname()}.example:80", 421, 200),
        ("north.example", 421, 200),
        ("other.example", 421, 421),
        ("localhost.other.example", 421, 421),
        ("127.0.0.1@other.example", 421, 421),
        ("", 421, 421),
    ],
)
def test_foreign_names_are_refused(plant, guarded, host, without_password, with_password):
    assert plant.get("/", Host=host).status == without_password
    assert guarded.get("/", Host=host, Authorization=basic("ops:grüße:1")).status == with_password


def test_it_only_reads(plant):
    for method in ("POST", "PUT", "DELETE", "OPTIONS", "TRACE"):
        assert plant.get("/", method).status == 405
    assert plant.get("/", "HEAD").status == 200


def test_other_sites_may_link_but_not_load(plant):
    assert plant.get("/", Sec_Fetch_Site="cross-site", Sec_Fetch_Mode="navigate").status == 200
    assert plant.get("/", Sec_Fetch_Site="cross-site", Sec_Fetch_Mode="no-cors").status == 403


@pytest.mark.parametrize("path", PATHS)
def test_every_answer_has_the_strict_policy(plant, path):
    policy = plant.get(path).headers["Content-Security-Policy"]
    assert policy.startswith("default-src 'none'")
    assert "unsafe" not in policy


def test_oversized_request_is_refused(plant):
    assert plant.get("/", Cookie="x" * 33_000).status == 431


def test_the_port_is_its_own_while_it_runs_and_free_afterwards(tmp_path):
    with running_plant(tmp_path) as plant:
        port = int(plant.url.rstrip("/").rpartition(":")[2])
        path = plant.collector.config.path
        with socket.create_server(("127.0.0.1", 0)) as other:
            taken = f"listen = {other.getsockname()[1]}"
            text = path.read_text()
            path.write_text(text.replace("listen = 0", f"listen = {port}"))
            plant.collector.reload("test")
            path.write_text(text.replace("listen = 0", taken))
            with pytest.raises(Failure, match="another program has that port"):
                plant.collector.reload("test")
        assert plant.get("/").status == 200
    socket.create_server(("127.0.0.1", port)).close()


def test_a_collector_without_the_page_does_not_load_it():
    code = "import sys, historian.service; sys.exit(bool({'flask', 'waitress'} & {*sys.modules}))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
