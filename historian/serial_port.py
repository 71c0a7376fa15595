"""A serial port of this computer, for a bus or for the Modbus server.

Every failure is raised as a `PortError`.
"""

import contextlib
import errno
import os
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from historian import host
from historian.modbus.errors import PortBusy, PortError, PortOpenError, with_remedy
from historian.modbus.serial_line import seconds_per_character

if TYPE_CHECKING:
    import serial

READ_BYTES = 4096

_LONGEST_SILENCE_SECONDS = 0.005
_WAKING_SECONDS = 0.0003


class SerialPort:
    """It is read and written directly, because pyserial fails when over 1024 files are open."""

    _serial: "serial.Serial"

    def __init__(self, name: str, baud: int, format: str, rs485: str | None) -> None:
        self._name, self._baud, self._format, self._rs485 = name, baud, format, rs485
        self.character_seconds = seconds_per_character(baud, format)

    def open(self, timeout_seconds: float) -> None:
        import serial

        name = self._name
        data_bits, parity, stop_bits = tuple(self._format)
        if host.is_pseudo_terminal(name):
            data_bits, parity = "8", "N"  # Linux allows no other format on a pseudo-terminal.
        try:
            self._serial = serial.Serial(
                name, self._baud, int(data_bits), parity, int(stop_bits), timeout=0, exclusive=True
            )
        except (*host.PORT_ERRORS, ValueError) as error:
            if getattr(error, "errno", None) in (errno.EAGAIN, errno.EBUSY):
                raise PortBusy(f"{name} is in use by another program") from error
            raise PortOpenError(f"cannot open {name}: {cause_of(error)}") from error
        self._readable = host.input_waiter(self._serial.fileno())
        with contextlib.suppress(OSError):
            host.lock_port(self._serial.fileno(), name)
        # A USB converter otherwise holds received bytes for up to 16 ms. Not every driver has this.
        with contextlib.suppress(ValueError, NotImplementedError):
            self._serial.set_low_latency_mode(True)
        if self._rs485:
            self._switch_transceiver(level_for_sending=self._rs485 == "rts")

    def _switch_transceiver(self, level_for_sending: bool) -> None:
        """Make the kernel set RTS while it sends. If it cannot, close the port and raise."""
        from serial.rs485 import RS485Settings

        try:
            self._serial.rs485_mode = RS485Settings(level_for_sending, not level_for_sending)
        except (*host.PORT_ERRORS, ValueError, NotImplementedError):
            cause = "its driver cannot switch an RS-485 transceiver"
            remedy = "Do not use rs485 with this port. Most USB converters switch by themselves"
        else:
            # A driver that has only one polarity uses that one, without an error.
            if host.rts_level_for_sending(self._serial.fileno()) in (level_for_sending, None):
                return
            cause = f"its driver does not have the RS-485 mode {self._rs485}"
            remedy = f"It has only the mode {'rts_inverted' if level_for_sending else 'rts'}"
        self.close()
        raise with_remedy(PortOpenError(f"cannot open {self._name}: {cause}"), remedy)

    def close(self) -> None:
        # A pseudo-terminal would stay exclusive, because its other end is still open.
        with contextlib.suppress(AttributeError, *host.PORT_ERRORS):
            host.set_exclusive(self._serial.fileno(), False)
        with contextlib.suppress(AttributeError, *host.PORT_ERRORS):
            self._serial.close()

    def write(self, data: bytes) -> None:
        try:
            if os.write(self._serial.fileno(), data) < len(data):
                raise OSError("the port does not accept data")
        except host.PORT_ERRORS as error:
            raise PortError(f"lost {self._name}: {cause_of(error)}") from error

    def read(self, timeout_seconds: float) -> bytes:
        try:
            if not _wait_precisely(self._readable, timeout_seconds):
                return b""
            if data := os.read(self._serial.fileno(), READ_BYTES):
                return data
            raise OSError("it was unplugged, or another program reads it")
        except BlockingIOError:
            return b""
        except host.PORT_ERRORS as error:
            raise PortError(f"lost {self._name}: {cause_of(error)}") from error


def _wait_precisely(readable: Callable[[float], bool], seconds: float) -> bool:
    """Wait up to `seconds` for input, and return whether there is any.

    A thread wakes late from a sleep. On a fast line, this would lengthen every silent interval. The
    last part of such a short wait therefore uses a busy loop.
    """
    if not 0 < seconds < _LONGEST_SILENCE_SECONDS:
        return readable(seconds)
    until = time.monotonic() + seconds
    while (left := until - time.monotonic()) > 0:
        if readable(max(left - _WAKING_SECONDS, 0.0)):
            return True
    return readable(0.0)


def cause_of(error: BaseException) -> str:
    """Return the operating system's message for an error, without the text that pyserial adds."""
    inner = error.__context__ if isinstance(error.__context__, OSError) else error
    return str(getattr(inner, "strerror", None) or inner).lower()
