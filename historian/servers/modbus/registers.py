"""The unit that serves the points in `registers`.

A read gets whole values or an exception, and the values of one poll together. A value that is not
good, or that does not fit its type, is replaced by `when_bad` or refuses the read.
"""

import logging
from decimal import ROUND_HALF_UP, Context, Decimal
from math import isfinite, nan

from historian.modbus.codec import Register
from historian.modbus.pdu import READ_FUNCTIONS
from historian.model.messages import Observation
from historian.sdk.plant import ServerPlant
from historian.servers.modbus.notices import Notices
from historian.servers.modbus.options import Options, ValueOptions, describe_range
from historian.servers.modbus.unit import Code, Refused

log = logging.getLogger(__name__)

_FUNCTIONS = READ_FUNCTIONS["holding"], READ_FUNCTIONS["input"]
_EXACT = Context(prec=40)


class _Value:
    """One entry of the map."""

    def __init__(self, register: Register, options: ValueOptions) -> None:
        self.register, self.end = register, register.end
        self.device, self.point = options.point
        self.name = ".".join(options.point)
        self.substitute = options.substitute(register)
        self._scale, self._is_integer = Decimal(repr(options.scale)), register.is_integer
        self._last = nan, b""
        self.is_reported = False
        """Whether an overflow has been reported since the value last fitted."""

    def encode(self, number: float) -> bytes:
        """Return the bytes of `number / scale`, or raise a ValueError if it does not fit.

        The division is decimal, so that 0.35 with a scale of 0.1 is 3.5, and is rounded to 4.
        """
        last_number, data = self._last
        if number != last_number:
            exact = Decimal(number if number % 1 == 0 else repr(number))
            scaled = _EXACT.divide(exact, self._scale)
            raw = float(scaled)
            if not isfinite(raw):
                raise ValueError
            if self._is_integer:
                raw = int(scaled.to_integral_value(ROUND_HALF_UP))
            data = self.register.encode(raw)
            self._last = number, data
        self.is_reported = False
        return data


class MappedUnit:
    def __init__(self, plant: ServerPlant, options: Options) -> None:
        self._plant = plant
        self._values = {at.address: _Value(at, value) for at, value in options.register_map()}
        self._overflows = Notices(plant.clock.monotonic)

    def read(self, function: int, start: int, count: int) -> bytes:
        if function not in _FUNCTIONS:
            raise Refused(Code.ILLEGAL_FUNCTION, "registers are read with function 3 or 4")
        values, plant = self._whole_values(start, start + count), self._plant
        running, now = plant.site.devices, plant.clock.monotonic()
        devices = {value.device for value in values}
        polls = {name: plant.latest_polls(name) if name in running else [] for name in devices}
        return b"".join([self._bytes(value, polls[value.device], now) for value in values])

    def _whole_values(self, address: int, end: int) -> list[_Value]:
        values = []
        while address < end:
            value = self._values.get(address)
            if value is None or value.end > end:
                raise Refused(Code.ILLEGAL_ADDRESS, self._address_fault(address))
            values.append(value)
            address = value.end
        return values

    def _address_fault(self, address: int) -> str:
        for start in range(address - 3, address + 1):  # No type has more than four registers.
            if (value := self._values.get(start)) and value.end > address:
                return f"{value.name} must be read whole, as {describe_range(start, value.end)}"
        return f"register {address} is not in the map, which `historian check` prints"

    def _bytes(self, value: _Value, polls: list[Observation], now: float) -> bytes:
        number = _good_value(value.point, polls, now)
        if isinstance(number, str):
            cause = f"{value.name} has no good value ({number})"
        else:
            try:
                return value.encode(number)
            except ValueError:
                cause = f"{value.name} is {number:.15g}, which does not fit its register"
                self._report_overflow(value, number)
        if value.substitute is None:
            raise Refused(Code.DEVICE_FAILURE, cause)
        return value.substitute

    def _report_overflow(self, value: _Value, number: float) -> None:
        if not value.is_reported and self._overflows.is_new(value):
            value.is_reported, register = True, value.register
            message = (
                f"[modbus_server] {value.name} is {number:.15g}, which does not fit the "
                f"{register.type} of registers.{register.address}. It is served as bad. Change the "
                "type or the scale."
            )
            log.warning("%s", message)
            self._plant.log_event("modbus_server", "warning", message)


def _good_value(point: str, polls: list[Observation], now: float) -> float | str:
    """Return the live value of a point if it is good, or else the reason."""
    for poll in polls:
        if (position := poll.layout.index.get(point)) is not None:
            if mark := poll.marks.get(position):
                return f"{mark.quality}, {mark.reason}"
            if now - poll.monotonic > poll.layout.columns[position].hold_seconds:
                return "stale"
            number = poll.values[position]
            return number if number == number else "no_data"
    return "no_data"
