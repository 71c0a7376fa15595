"""The server on a pseudo-terminal: when it is silent, and a port that is missing or lost."""

import os
import select
import time
from types import SimpleNamespace

import pytest

from historian.collector import collector as collector_module
from historian.collector import own_alarms
from historian.servers.modbus import rtu
from historian.servers.modbus.listener import listening
from tests.support.cli import historian
from tests.support.modbus_server import FLOW, HandPlant, read_pdu, rtu_frame, terminal
from tests.support.plant import collecting, write_config
from tests.support.waiting import wait_until

pytestmark = pytest.mark.slow

REQUEST, REPLY = rtu_frame(read_pdu()), rtu_frame(b"\3\2\0\x2a")


@pytest.fixture
def plant(tmp_path, monkeypatch):
    monkeypatch.setattr(rtu, "RETRY_SECONDS", 0.01)
    plant = HandPlant(f'port = "{tmp_path / "tty"}"\nbaud = 1200\nformat = "8E1"\n{FLOW}')
    plant.poll(42)
    return plant


def answer(line, request, seconds=0.15):
    os.write(line, request)
    return os.read(line, 4096) if select.select([line], [], [], seconds)[0] else b""


def test_it_answers_only_its_own_unit_and_only_after_the_silent_interval(plant):
    with terminal(plant.options.port) as line, listening(plant, plant.options, None):
        wait_until(lambda: answer(line, REQUEST) == REPLY)
        while answer(line, b""):  # Replies to earlier attempts may be late.
            pass
        for unit, function in (9, 3), (0, 3), (0, 6):
            assert answer(line, rtu_frame(read_pdu(function=function), unit)) == b""
        sent_at = time.monotonic()
        assert answer(line, rtu_frame(read_pdu(function=6)), 10) == rtu_frame(b"\x86\1")
        assert time.monotonic() - sent_at >= 3.5 * 11 / 1200
    assert plant.port_error == ""


def test_a_missing_port_is_in_the_status_and_the_alarms_until_it_returns(tmp_path, monkeypatch):
    monkeypatch.setattr(rtu, "RETRY_SECONDS", 0.01)
    monkeypatch.setattr(collector_module, "_FIRST_HEALTH_SECONDS", 0)
    monkeypatch.setattr(collector_module, "_ALARM_SECONDS", 0)
    monkeypatch.setattr(own_alarms, "_PORT_DELAY_SECONDS", 0)
    lab = '[devices.meter]\nadapter = "manual"\npoints.flow = {}'
    path = write_config(tmp_path, "/absent", lab, f'[modbus_server]\nport = "tty"\n{FLOW}')

    def alarms():
        return [a for a in collector.recorder.pipeline.active_alarms() if a.name == "server_port"]

    def status():
        result = historian("status", "-c", path, "--format", "jsonl")
        return result.code, *(result.jsonl()[-1][key] for key in ("kind", "state"))

    with collecting(path) as collector:
        (alarm,) = wait_until(alarms)
        assert alarm.severity == "critical"
        assert f"cannot open {tmp_path / 'tty'}: no such file or directory. Check" in alarm.message
        assert status() == (1, "server", "failing")
        with terminal(tmp_path / "tty") as line:
            wait_until(lambda: answer(line, REQUEST) == rtu_frame(b"\x83\4") and not alarms())
            assert status() == (0, "server", "ok")
        wait_until(alarms)
        write_config(tmp_path, "/absent", lab)
        collector.reload("anna")
        wait_until(lambda: not alarms())
        assert collector.status().problems == []


def test_rs485_reaches_the_port(tmp_path):
    plant = HandPlant(f'port = "{tmp_path / "tty"}"\nrs485 = "rts"\n{FLOW}')
    with terminal(plant.options.port), listening(plant, plant.options, None):
        assert "cannot switch an RS-485 transceiver" in wait_until(lambda: plant.port_error)


def test_it_does_not_open_a_port_that_turns_out_to_be_that_of_a_bus(plant):
    with terminal(plant.options.port) as line:
        plant.buses = [SimpleNamespace(name="line1", port=os.path.realpath(plant.options.port))]
        with listening(plant, plant.options, None):
            assert "in use by bus line1" in wait_until(lambda: plant.port_error)
            assert answer(line, REQUEST) == b""
