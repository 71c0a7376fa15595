"""Serves Modbus RTU on a serial port, on one thread.

It sends only to answer a request for one of its units, and only after the silent interval. A port
that cannot be opened, or that is lost, is reported and tried again.
"""

import os
import threading
from contextlib import closing

from historian import host
from historian.modbus.errors import PortBusy, PortError, remedy_of
from historian.modbus.serial_line import silence_seconds
from historian.sdk.plant import ServerPlant
from historian.serial_port import SerialPort
from historian.servers.modbus.frames import MAX_RTU_BYTES, RtuRequests
from historian.servers.modbus.notices import Notices
from historian.servers.modbus.options import Options
from historian.servers.modbus.pace import Pace
from historian.servers.modbus.responder import Responder

RETRY_SECONDS = 2.0

_BROADCAST = 0
_TICK_SECONDS = 0.1


class RtuServer:
    def __init__(self, plant: ServerPlant, options: Options, responder: Responder) -> None:
        self._plant, self._responder, self._name = plant, responder, options.serial_port
        self._port = SerialPort(self._name, options.baud, options.format, options.rs485)
        self._notices = Notices(plant.clock.monotonic)

    def run(self, stopping: threading.Event) -> None:
        while not stopping.is_set():
            try:
                with closing(self._port):
                    self._open()
                    self._plant.report_port(self._name, "")
                    self._serve(stopping)
            except PortError as error:
                fault = f"{error}. {self._remedy(error)}".strip().removesuffix(".") + "."
                self._plant.report_port(self._name, fault)
                self._notices.warn(fault, f"{fault} It is tried again every {RETRY_SECONDS:g} s.")
                stopping.wait(RETRY_SECONDS)

    def _open(self) -> None:
        # `check` cannot know that two names mean one port while the converter is unplugged.
        for bus in self._plant.status().buses:
            if os.path.realpath(bus.port) == os.path.realpath(self._name):
                raise PortBusy(f"{self._name} is in use by bus {bus.name}")
        self._port.open(0)

    def _serve(self, stopping: threading.Event) -> None:
        port, requests, pace, burst = self._port, RtuRequests(), Pace(), b""
        silence = silence_seconds(port.character_seconds)
        while not stopping.wait(pace.pause_seconds()):
            if data := port.read(silence if burst else _TICK_SECONDS):
                burst = (burst + data)[-2 * MAX_RTU_BYTES :]
            elif burst:
                request, burst = requests.take(burst), b""
                if request and request.unit != _BROADCAST and self._responder.unit(request.unit):
                    pdu = self._responder.reply(self._name, request.unit, request.pdu)
                    if not (burst := port.read(0)):  # Otherwise the master has stopped waiting.
                        port.write(requests.reply(request.unit, pdu))

    def _remedy(self, error: PortError) -> str:
        if isinstance(error, PortBusy):
            return "The server needs a serial port of its own."
        usual = "Check that the converter is plugged in."
        return "" if remedy_of(error) else host.port_access_remedy(self._name) or usual
