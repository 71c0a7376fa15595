"""Starting and stopping servers, with a fake in place of each real server."""

import socket
import threading
from contextlib import contextmanager
from types import SimpleNamespace

import pytest

from historian import listeners
from historian.config.load import load_config
from historian.model.errors import Failure
from historian.service import serving
from tests.support.configs import plant
from tests.support.plant import events
from tests.support.waiting import free_port


@pytest.fixture
def server(monkeypatch):
    server = SimpleNamespace(started=[], may_stop=threading.Event())
    server.may_stop.set()

    @contextmanager
    def listening(plant, options, port):
        server.started.append(options)
        yield str(port.getsockname()[1])
        server.may_stop.wait()

    server.listening = listening
    monkeypatch.setattr(listeners, "import_module", lambda name: server)
    yield server
    server.may_stop.set()


@pytest.fixture
def configure(tmp_path):
    def configure(port=None, more=""):
        section = "" if port is None else f"[web]\nlisten = {port}\n"
        path = tmp_path / "historian.toml"
        path.write_text(plant(port="absent", point=section + more))
        return load_config(path)

    return configure


@pytest.fixture
def taken():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield listener.getsockname()[1]


def test_reload_starts_restarts_and_stops_only_what_changed(server, configure):
    port = free_port()
    with serving(configure()) as collector:
        assert collector.addresses == {}
        for more in ("", "", 'username = "a"\npassword = "b"'):
            configure(port, more)
            collector.reload("test")
            assert collector.addresses == {"web": str(port)}
        assert [each.username for each in server.started] == ["", "a"]
        configure()
        collector.reload("test")
        assert collector.addresses == {}
        socket.create_server(("127.0.0.1", port)).close()


def test_taken_port_is_reported_or_replaced_by_a_free_one(server, configure, taken):
    message = rf"\[web\] cannot listen on 127.0.0.1, port {taken}: another program"
    with pytest.raises(Failure, match=message), serving(configure(taken)):
        pass
    with serving(configure(taken), is_demo=True) as collector:
        assert int(collector.addresses["web"]) not in (0, taken)


def test_reload_to_a_taken_port_changes_nothing(server, configure, taken):
    port = free_port()
    with serving(configure(port)) as collector:
        configure(taken)
        with pytest.raises(Failure, match="another program"):
            collector.reload("test")
        assert collector.addresses == {"web": str(port)}
        socket.create_connection(("127.0.0.1", port)).close()


def test_an_address_that_is_not_up_does_not_delay_the_start_but_is_refused_at_a_reload(
    server, configure, tmp_path
):
    login = 'username = "a"\npassword = "b"'
    with serving(configure('"192.0.2.7:8470"', login)) as collector:
        configure('"192.0.2.8:8470"', login)
        with pytest.raises(Failure, match="an address of this machine"):
            collector.reload("test")
        assert collector.addresses == {"web": "8470"}
    logged = {each.message for each in events(tmp_path, "collector") if each.subject == "listen"}
    assert ["until this machine has the address 192.0.2.7" in each for each in logged] == [True]


def test_hung_listener_does_not_delay_the_stop(server, configure, monkeypatch, caplog):
    monkeypatch.setattr(listeners, "STOP_SECONDS", 0.05)
    server.may_stop.clear()
    with serving(configure(0)):
        pass
    assert "did not stop in time" in caplog.text
