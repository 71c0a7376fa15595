"""Serves Modbus RTU on a serial port, on one thread.

It sends only to answer a request for one of its units, and only after the silent interval. A port
that cannot be opened, or that is lost, is reported and tried again.
"""

import errno
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import serial

from historian import host
from historian.modbus.serial_line import seconds_per_character, silence_seconds
from historian.sdk.plant import ServerPlant
from historian.servers.modbus.frames import MAX_RTU_BYTES, RtuRequests
from historian.servers.modbus.notices import Notices, record
from historian.servers.modbus.options import Options
from historian.servers.modbus.pace import Pace
from historian.servers.modbus.responder import Responder

RETRY_SECONDS = 2.0

_BROADCAST = 0
_READ_BYTES = 4096
_TICK_SECONDS = 0.1


class RtuServer:
    def __init__(self, plant: ServerPlant, options: Options, responder: Responder) -> None:
        self._plant, self._options, self._responder = plant, options, responder
        self._name = str(options.port)
        self._silence_seconds = silence_seconds(seconds_per_character(options.baud, options.format))
        self._notices = Notices(plant.clock.monotonic)

    def run(self, stopping: threading.Event) -> None:
        has_failed = is_reported = False
        while not stopping.is_set():
            try:
                with self._opened() as descriptor:
                    if is_reported:
                        record(self._plant, "info", f"Serves on {self._name} again.")
                    has_failed = is_reported = False
                    self._serve(descriptor, stopping)
            except (*host.PORT_ERRORS, ValueError) as error:
                # At a reload, a bus may have the port for a moment more. So one failure is normal.
                if has_failed and not is_reported and self._notices.is_new(object()):
                    is_reported, cause = True, self._cause(error)
                    retry = f"It is tried again every {RETRY_SECONDS:g} s."
                    record(self._plant, "critical", f"Cannot use {self._name}: {cause}. {retry}")
                has_failed = True
                stopping.wait(RETRY_SECONDS)

    @contextmanager
    def _opened(self) -> Iterator[int]:
        # `check` cannot know that two names mean one port while the converter is unplugged.
        for bus in self._plant.status().buses:
            if os.path.realpath(bus.port) == os.path.realpath(self._name):
                raise OSError(f"bus {bus.name} has this port")
        _, parity, stop_bits = tuple(self._options.format)
        if host.is_pseudo_terminal(self._name):
            parity = "N"  # Linux allows no parity on a pseudo-terminal.
        with serial.Serial(
            self._name, self._options.baud, parity=parity, stopbits=int(stop_bits), exclusive=True
        ) as port:
            with suppress(OSError):
                host.lock_port(port.fileno(), self._name)
            with suppress(ValueError, NotImplementedError):  # Not every driver has this.
                port.set_low_latency_mode(True)
            try:
                yield port.fileno()
            finally:
                with suppress(*host.PORT_ERRORS):
                    host.set_exclusive(port.fileno(), False)

    def _serve(self, descriptor: int, stopping: threading.Event) -> None:
        readable: Callable[[float], bool] = host.input_waiter(descriptor)
        requests, pace, burst = RtuRequests(), Pace(), b""
        while not stopping.wait(pace.pause_seconds()):
            if readable(self._silence_seconds if burst else _TICK_SECONDS):
                if not (data := os.read(descriptor, _READ_BYTES)):
                    raise OSError("it was unplugged, or another program reads it")
                burst = (burst + data)[-2 * MAX_RTU_BYTES :]
            elif burst:
                request, burst = requests.take(burst), b""
                if request and request.unit != _BROADCAST and self._responder.unit(request.unit):
                    pdu = self._responder.reply(self._name, request.unit, request.pdu)
                    if not readable(0):  # Otherwise the master has stopped waiting.
                        os.write(descriptor, requests.reply(request.unit, pdu))

    def _cause(self, error: BaseException) -> str:
        number = getattr(error, "errno", None)
        if number in (errno.EAGAIN, errno.EBUSY):
            return "another program uses it, or it does not accept data"
        if number == errno.EACCES and (remedy := host.port_access_remedy(self._name)):
            return f"permission denied. {remedy.rstrip('.')}"
        return os.strerror(number).lower() if number else str(error)
