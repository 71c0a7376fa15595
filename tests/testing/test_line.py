"""Tests the simulated line with independent Modbus masters."""

import socket

import pytest
import serial
from pymodbus import FramerType
from pymodbus.client import ModbusSerialClient, ModbusTcpClient

from historian.sdk import Register
from historian.testing import RegisterSimulator, SimulatedLine, Simulator

ASK = bytes.fromhex("01 03 00 00 00 01 84 0A")
REPLY = bytes.fromhex("01 03 02 00 2A 39 9B")


def meter(address=1, value=42, **common):
    simulator = RegisterSimulator(address, **common)
    simulator.put(Register(0), value, writable=True)
    return simulator


def open_port(line):
    return serial.serial_for_url(line.port, timeout=20)


def test_rtu_and_ascii_share_a_pseudo_terminal():
    with SimulatedLine([meter(1, 11), meter(2, 22, framing="ascii")]) as line:
        for unit, framer in ((1, FramerType.RTU), (2, FramerType.ASCII)):
            with ModbusSerialClient(line.port, framer=framer, timeout=20) as client:
                assert client.read_holding_registers(0, device_id=unit).registers == [11 * unit]
                assert client.read_holding_registers(1, device_id=unit).exception_code == 2


@pytest.mark.parametrize(("transport", "framer"), [("tcp", "socket"), ("socket", "rtu")])
def test_sockets_serve_reads_and_writes(transport, framer):
    with SimulatedLine([meter()], transport) as line:
        port = int(line.port.rsplit(":")[-1])
        with ModbusTcpClient("127.0.0.1", port=port, framer=FramerType(framer)) as client:
            client.write_register(0, 7)
            assert client.read_holding_registers(0).registers == [7]
            client.write_registers(0, [8])
            assert client.read_holding_registers(0).registers == [8]


def test_a_replugged_terminal_is_behind_the_same_link(tmp_path):
    with SimulatedLine([meter()], link=tmp_path / "usb") as line:
        with open_port(line) as port:
            line.unplug()
            with pytest.raises(serial.SerialException):
                port.read(1)
        assert not (tmp_path / "usb").is_symlink()
        line.plug()
        with open_port(line) as port:
            port.write(ASK)
            assert port.read(7) == REPLY


def test_a_replugged_socket_has_the_same_port():
    with SimulatedLine([meter()], "socket") as line:
        address = ("127.0.0.1", int(line.port.rsplit(":")[-1]))
        line.unplug()
        line.plug()
        with socket.create_connection(address, timeout=20) as peer:
            peer.sendall(ASK)
            assert peer.recv(7) == REPLY


def test_a_paced_reply_passes_through_the_hook_and_is_logged():
    with SimulatedLine([meter()], baud=9600) as line, open_port(line) as port:
        line.tamper(lambda request, frame: [b"\0", 0.01, frame, frame])
        port.write(ASK)
        assert port.read(15) == b"\0" + REPLY + REPLY
        assert [(each.unit, each.pdu) for each in line.requests] == [(1, ASK[1:-2])]


def test_periodic_frames_arrive_without_a_request():
    class Talker(Simulator):
        unasked_seconds = 0.02

        def unasked(self):
            return REPLY[1:-2]

    with SimulatedLine([Talker()]) as line, open_port(line) as port:
        assert port.read(14) == REPLY + REPLY
