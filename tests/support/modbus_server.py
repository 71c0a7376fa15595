"""A plant whose live values and clock a test sets, and serial lines, for the Modbus server."""

import os
import select
import struct
import threading
import tomllib
import tty
from contextlib import contextmanager
from types import SimpleNamespace

from historian.modbus.framing import crc16
from historian.model.clock import Clock
from historian.model.messages import Observation
from historian.model.samples import Column, Layout
from historian.pipeline.latest import Latest
from historian.servers.modbus.options import Options
from historian.servers.modbus.responder import Responder

LAYOUT = Layout("meter", "modbus", (Column("flow", hold_seconds=30), Column("volume")))
FLOW = 'registers.0 = { point = "meter.flow", type = "uint16" }'


class HandPlant:
    """Has one device, `meter`, with the points `flow` and `volume`."""

    def __init__(self, keys=FLOW):
        self.now, self.events, self.buses, self.port_error = 0.0, [], [], None
        self.clock = Clock(monotonic=lambda: self.now)
        self.site = SimpleNamespace(devices={"meter": None})
        self.latest = Latest(self.clock)
        self.latest_polls = self.latest.observations
        self.options = Options.model_validate(tomllib.loads(keys))
        self.responder = Responder(self, self.options)

    def poll(self, flow, volume=0.0, marks=None, answered=True):
        values = [float(flow), float(volume)]
        self.latest.update(Observation(LAYOUT, 0, values, marks or {}, self.now, answered=answered))

    def read(self, start=0, count=1, function=3):
        """Return the data of the reply in hexadecimal, or its exception code."""
        reply = self.responder.reply("plc", 1, read_pdu(start, count, function))
        return reply[1] if reply[0] & 0x80 else reply[2:].hex().upper()

    def status(self):
        return self

    def report_port(self, port, error):
        self.port_error = error

    def log_event(self, subject, severity, message):
        self.events.append((severity, message))


def read_pdu(start=0, count=1, function=3):
    return struct.pack(">BHH", function, start, count)


def tcp_frame(pdu, unit=1, transaction=7):
    return struct.pack(">HHHB", transaction, 0, len(pdu) + 1, unit) + pdu


def rtu_frame(pdu, unit=1):
    body = bytes((unit,)) + pdu
    return body + crc16(body).to_bytes(2, "little")


@contextmanager
def terminal(link):
    """Plug in a serial port named `link`, and yield the descriptor of the line's other end."""
    far, near = os.openpty()
    tty.setraw(near)
    link.symlink_to(os.ttyname(near))
    try:
        yield far
    finally:
        link.unlink()
        os.close(near)
        os.close(far)


@contextmanager
def cable(server, client):
    """Join two serial ports. The server's converter echoes what it sends."""
    stopping = threading.Event()

    def carry():
        while not stopping.is_set():
            for end in select.select([one, other], [], [], 0.02)[0]:
                data = os.read(end, 4096)
                for receiver in (one, other) if end == one else (one,):
                    os.write(receiver, data)

    with terminal(server) as one, terminal(client) as other:
        thread = threading.Thread(target=carry)
        thread.start()
        try:
            yield
        finally:
            stopping.set()
            thread.join()
