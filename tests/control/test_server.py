import errno
import socket
from dataclasses import replace

from historian.collector import Collector
from historian.config.load import load_config
from historian.control.client import ask, is_running
from historian.control.server import control_socket
from historian.testing import SimulatedLine
from tests.support.plant import collecting, device_table, meter, write_config


def test_asking_whether_it_runs_leaves_no_error_in_the_log(tmp_path, caplog):
    with SimulatedLine([meter()], "tcp") as line:
        path = write_config(tmp_path, line.port, device_table("it"))
        config = load_config(path)
        with collecting(path):
            assert all(is_running(config) and ask(config, "status") for _ in range(5))
    assert "A command failed" not in caplog.text


def test_it_pauses_when_it_cannot_accept_a_client(tmp_path, monkeypatch):
    config, pauses, failures = load_config(write_config(tmp_path, "/absent")), [], [1, 2]
    accept = socket.socket.accept

    def accept_at_third_try(listener):
        if failures and failures.pop():
            raise OSError(errno.EMFILE, "Too many open files")
        return accept(listener)

    monkeypatch.setattr(socket.socket, "accept", accept_at_third_try)
    with Collector(config) as collector, control_socket(collector):
        collector.clock = replace(collector.clock, sleep=pauses.append)
        assert ask(config, "status")["devices"]
    assert pauses == [0.1, 0.1]
