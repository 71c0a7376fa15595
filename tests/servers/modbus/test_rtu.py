"""The server on a pseudo-terminal: when it is silent, and a port that is missing or lost."""

import os
import select
import time
from types import SimpleNamespace

import pytest

from historian.servers.modbus import rtu
from historian.servers.modbus.listener import listening
from tests.support.modbus_server import FLOW, HandPlant, read_pdu, rtu_frame, terminal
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
    assert plant.events == []


def test_a_missing_port_is_reported_and_used_when_it_returns(plant):
    port = plant.options.port
    with listening(plant, plant.options, None):
        wait_until(lambda: plant.events)
        for reports in 3, 5:
            with terminal(port) as line:
                wait_until(lambda: answer(line, REQUEST) == REPLY)
            wait_until(lambda reports=reports: len(plant.events) == reports)
    assert [severity for severity, _ in plant.events] == ["critical", "info"] * 2 + ["critical"]
    assert f"Cannot use {port}: no such file or directory." in plant.events[0][1]


def test_it_does_not_open_a_port_that_turns_out_to_be_that_of_a_bus(plant):
    with terminal(plant.options.port) as line:
        plant.buses = [SimpleNamespace(name="line1", port=os.path.realpath(plant.options.port))]
        with listening(plant, plant.options, None):
            assert "bus line1 has this port" in wait_until(lambda: plant.events)[0][1]
            assert answer(line, REQUEST) == b""
