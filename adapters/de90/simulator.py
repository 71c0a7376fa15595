"""Simulates a DE90 on an air handler. Channel 1 is across a filter, channel 2 on the fan's ring.

Numbers in this file are the manual's register numbers, one more than the address on the wire.
"""

import math
from functools import partial
from typing import Any, Literal

from historian.sdk import Order, Raw, Register, TableName
from historian.testing import Refuse, RegisterSimulator, Wave

_BASIC_RANGE_PA = 1000
_PRESSURES_PA = {1: Wave(180, 60, 70), 2: Wave(520, 190, 110)}
_PASCALS = (1, 1e3, 1e6, 1e5, 100, 133.322, 9.80665, 249.089, 6894.76)
_PER_M3H = (1, 1000 / 60, 0.588578)
_ANY = (-999_999, 999_999)

# Each register number has its initial value and the values that a write may set. The type of the
# initial value gives the format. An integer has a range or a set of values, a float has two limits,
# and a text has a maximum length.
_Rows = dict[int, tuple[Any, Any]]
_COLOUR_ROWS: _Rows = {
    12: (0, range(2)), 13: (1, range(6)), 14: (20.0, _ANY), 16: (900.0, _ANY), 18: (20.0, _ANY),
    20: (50.0, _ANY), 22: (750.0, _ANY), 24: (900.0, _ANY), 26: (5.0, (0, 100)),
    28: (0, range(101)), 29: (0, range(101)),
}  # fmt: skip
_SENSOR_ROWS: _Rows = {
    1: (0, range(5)), 2: (0, range(9)), 3: (0.0, (0, 1000)), 5: (1000.0, (0, 1000)),
    7: (1, range(31)), 8: (0.0, (-333.4, 333.4)), 10: (0.0, (0, 333.4)), **_COLOUR_ROWS,
    30: ("m/s", 5), 33: (0.0, _ANY), 35: (40.0, _ANY), 37: ("%", 5), 40: (2, range(31)),
    **dict.fromkeys(range(41, 101, 2), (0.0, (0, 1000))), 43: (1000.0, (0, 1000)),
    **dict.fromkeys(range(101, 161, 2), (0.0, _ANY)), 103: (100.0, _ANY),
    161: (0, range(3)), 162: (9000.0, (0, 999_999)), 164: (240.0, (0, 9999)),
    166: (1.2, (0.25, 2)), 168: (0, range(7)), 169: ("kg", 5), 172: (0.0, _ANY),
    174: (2000.0, _ANY), 176: (2.0, (-10, 10)), 178: (0.0, _ANY),
}  # fmt: skip
_THIRD_ROWS: _Rows = {
    1: (0, range(3)), **dict.fromkeys(range(2, 12), (0, ())), **_COLOUR_ROWS,
    30: (0, range(9)), 31: (-1000.0, _ANY), 33: (1000.0, _ANY), 35: (0, range(2)),
    36: (0.0, _ANY), 38: (100.0, _ANY), 40: (1, (1, 2)), 41: (2, (1, 2)), 42: (0, range(2)),
    43: (90.0, (0, 999_999)), 45: (450.0, (0, 999_999)), 47: (0.0, _ANY),
    49: (9000.0, (0, 999_999)), 51: (900.0, (0, 499_999)),
}  # fmt: skip
_DISPLAY_ROWS: _Rows = {
    1: (1, range(7)), 2: ("FISCHER", 20), 12: (0, range(1)), 13: (255, (1, 2, 4, 255)),
    14: (1, range(8)), 15: (6, range(10)), 16: (60, range(601)), 17: (0, range(-15, 16)),
}  # fmt: skip
_ROWS = {
    base + number: row
    for base, rows in {
        1000: _SENSOR_ROWS,
        2000: _SENSOR_ROWS,
        3000: _THIRD_ROWS,
        7000: _DISPLAY_ROWS,
    }.items()
    for number, row in rows.items()
}


class De90Simulator(RegisterSimulator):
    """A simulated DE90. Its parameters select behaviour that the manual does not specify.

    `measured_in` and `values_in` give the table and the unit of the measured values. `channel2` is
    `present`, or is absent with settings that are `refused` or that read as `zeros`.
    """

    functions = (3, 4, 6, 16, 17)

    def __init__(
        self,
        address: int = 2,
        *,
        byte_order: Literal["big", "little"] = "big",
        measured_in: tuple[TableName, ...] = ("holding", "input"),
        values_in: Literal["display_unit", "base_unit"] = "display_unit",
        channel2: Literal["present", "refused", "zeros"] = "present",
        **common: Any,
    ) -> None:
        super().__init__(address, **common)
        self.failed_channels: set[int] = set()
        self._measured_in, self._channel2 = measured_in, channel2
        self._converts = values_in == "base_unit"
        self._parameters = {number: first for number, (first, _) in _ROWS.items()}
        # Channel 2 shows the fan's volume flow, with suitable thresholds.
        self._parameters |= {2001: 3, 2016: 8000.0, 2022: 7000.0, 2024: 8000.0}
        self._invalid = 0
        self.put(Register(9998), lambda _: self._invalid)
        self.set_byte_order(byte_order)

    def set_byte_order(self, byte_order: Literal["big", "little"]) -> None:
        """Change the byte order, as a user would on the keypad."""
        order: Order = "ABCD" if byte_order == "big" else "DCBA"
        for number, (first, allowed) in _ROWS.items():
            register = Register(number - 1, "int16")
            if isinstance(first, float):
                register = Register(number - 1, "float32", order=order)
            elif isinstance(first, str):
                register = Register(number - 1, "text", length=(allowed + 1) // 2)
            self.put(register, partial(self._parameter, number), writable=True)
        for table in self._measured_in:
            for channel, at in ((1, 0), (2, 4), (3, 8)):
                value = Register(at, "float32", table=table, order=order)
                self.put(value, partial(self._sent_value, channel))
                self.put(Register(at + 2, "int16", table=table), partial(self._colour, channel))
                self.put(Register(at + 3, table=table), partial(self._error, channel))

    def set_parameter(self, number: int, value: Raw) -> None:
        """Change a parameter, as a user would on the keypad, but without checking the value."""
        self._parameters[number] = value

    def answer(self, request: bytes) -> bytes | None:
        if request == b"\x11":
            return b"\x11\x02\x01\xff"
        return super().answer(request)

    def read(self, table: TableName, start: int, count: int) -> bytes:
        if 2000 <= start < 3000 and self._channel2 == "refused":
            raise Refuse(2)
        data = super().read(table, start, count)
        return bytes(len(data)) if 2000 <= start < 3000 and self._channel2 == "zeros" else data

    def write(self, table: TableName, start: int, data: bytes) -> None:
        self._invalid = 0
        super().write(table, start, data)

    def store(self, register: Register, raw: Raw) -> None:
        number = register.address + 1
        allowed = _ROWS[number][1]
        if isinstance(raw, str):
            valid = len(raw) <= allowed
        else:
            valid = allowed[0] <= raw <= allowed[1] if isinstance(raw, float) else raw in allowed
        if valid:
            self._parameters[number] = raw
        else:
            self._invalid = self._invalid or number

    def _parameter(self, number: int, _now: float) -> Any:
        return self._parameters[number]

    def _error(self, channel: int, _now: float) -> int:
        return channel in self.failed_channels

    def _colour(self, channel: int, now: float) -> int:
        value = self._value(channel, now)
        limits = (self._parameters[1000 * channel + number] for number in (18, 20, 22, 24))
        return sum(1 for limit in limits if value > limit) - 2

    def _sent_value(self, channel: int, now: float) -> float:
        shown, base = self._value(channel, now), 1000 * channel
        if not self._converts:
            return shown
        match channel, self._parameters[base + 1]:
            case 3, 1:
                return shown * _PASCALS[self._parameters[3030]]
            case 1 | 2, 0:
                return shown * _PASCALS[self._parameters[base + 2]]
            case 1 | 2, 3:
                return shown / _PER_M3H[self._parameters[base + 161]]
        return shown

    def _value(self, channel: int, now: float) -> float:
        if channel == 3:
            return self._third_value(now)
        if channel == 2 and self._channel2 != "present":
            return 0.0
        own = {number: self._parameters[1000 * channel + number] for number in _SENSOR_ROWS}
        pascals = _PRESSURES_PA[channel](now)
        share, shown = pascals / _BASIC_RANGE_PA, pascals / _PASCALS[own[2] % len(_PASCALS)]
        by_mode: dict[int, float] = {
            1: own[33] + (own[35] - own[33]) * math.sqrt(share),
            2: own[101] + (own[103] - own[101]) * share,
            3: own[164] * math.sqrt(pascals) * _PER_M3H[own[161] % len(_PER_M3H)],
            4: own[176] * shown + own[178],
        }
        return by_mode.get(own[1], shown)

    def _third_value(self, now: float) -> float:
        own = {number: self._parameters[3000 + number] for number in _THIRD_ROWS}
        first, second = (wave(now) for wave in _PRESSURES_PA.values())
        by_mode: dict[int, float] = {
            1: (second - first if own[35] else first - second) / _PASCALS[own[30]],
            2: 100 * (first - own[43]) / (own[45] - own[43] or 1),
        }
        return by_mode.get(own[1], 0.0)
