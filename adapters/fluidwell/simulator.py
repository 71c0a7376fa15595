"""Simulates a Fluidwell totalizer on a tank's outlet, which shows m³ and L/min."""

from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any, Literal

from historian.sdk import TableName
from historian.testing import Refuse, Simulator, Wave

_FLOW_M3H = Wave(12, 7, period_seconds=140)
_CLEARED_AT_M3 = 40_000
_CLOCK, _TABLE = 23, 0x0400
_UNSUPPORTED = (0, 3, 4, 5, 7, 8, *range(16, 23), 24, *range(26, 30))
_READ_ONLY = (*range(9), 15, 16, 20, 21, 165, 560, 572)
_KEYPAD = (9, 10, 11, _CLOCK, 32, 33, 34, 37, 48, 49, 50, _TABLE)
_GREATEST = {14: 9999, 33: 3, 37: 6, 49: 3, 50: 3}


class FluidwellSimulator(Simulator):
    """A simulated Fluidwell totalizer.

    `variables` holds each variable's length in bytes, and its value or a function of time. Products
    differ in `word_order`, in the variables of the index and the serial number, and in whether they
    have `auto_increment`. While `programming` is true, a request for a variable that the keypad can
    change gets exception 06.
    """

    functions = (3, 16)

    def __init__(
        self,
        address: int = 4,
        *,
        word_order: Literal["high_first", "low_first"] = "high_first",
        index_variable: int = 13,
        serial_variable: int = 2,
        auto_increment: bool = True,
        clock_epoch: int = 2000,
        **common: Any,
    ) -> None:
        super().__init__(address, **common)
        self.deaf_seconds = 0.11 if self.framing == "rtu" else 0.0
        self.programming = False
        self.clock_offset_seconds = 0.0
        self._epoch = clock_epoch
        self.table = [(250 * n, 1_012_000 - 2_900 * n + 130 * n * n) for n in range(1, 16)]
        """Each entry is a frequency in 0.1 Hz and a factor in millionths."""
        self._low_first, self._auto_increment = word_order == "low_first", auto_increment
        self._index, self._options = index_variable, index_variable - 1
        self.variables: dict[int, tuple[int, int | Callable[[float], float]]] = {
            **dict.fromkeys(_UNSUPPORTED, (2, 1)),
            1: (2, 112), 2: (4, 1), serial_variable: (4, 1_702_000 + address), 6: (2, 302),
            9: (1, address), 10: (2, 4), 11: (1, int(self.framing == "rtu")),
            self._options: (2, 0), self._index: (1, 0), 14: (2, 0), 15: (2, 0), 25: (2, 0),
            32: (1, 2), 33: (1, 3), 34: (3, 1031), 37: (1, 2), 48: (1, 1), 49: (1, 1), 50: (1, 1),
            560: (6, lambda now: _FLOW_M3H.total(now) * 10 ** self.get(33)),
            566: (6, lambda now: (_FLOW_M3H.total(now) - _CLEARED_AT_M3) * 10 ** self.get(33)),
            572: (4, lambda now: _FLOW_M3H(now) * 1000 / 60 * 10 ** self.get(50)),
        }  # fmt: skip

    def get(self, number: int) -> int:
        """Return a variable's present value."""
        size, value = self.variables[number]
        return int(value(self.clock()) if callable(value) else value) % (1 << 8 * size)

    def put(self, number: int, value: int) -> None:
        """Change a variable, as a user would on the keypad."""
        self.variables[number] = self.variables[number][0], value

    def read(self, table: TableName, start: int, count: int) -> bytes:
        data = self._whole(start, count)[-2 * count :]
        self._step_index(start)
        return self._ordered(data)

    def write(self, table: TableName, start: int, data: bytes) -> None:
        data = self._whole(start, len(data) // 2)[: -len(data)] + self._ordered(data)
        value = int.from_bytes(data)
        if start in _READ_ONLY:
            raise Refuse(6)
        if start == _TABLE:
            self.table[self.get(self._index)] = divmod(value, 1 << 24)
        elif start == _CLOCK:
            self._set_clock(*data)
        elif value > _GREATEST.get(start, 256 ** self.variables[start][0] - 1):
            raise Refuse(3)
        elif start not in _UNSUPPORTED and (start != self._options or self._auto_increment):
            self.put(start, value)
        self._step_index(start)

    def _whole(self, number: int, words: int) -> bytes:
        """Return a variable's bytes, padded to whole words. Refuse an access that is invalid."""
        size = 6 if number in (_CLOCK, _TABLE) else self.variables.get(number, (0, 0))[0]
        if 2 * words > size + size % 2:
            raise Refuse(2)
        if self.programming and number in _KEYPAD:
            raise Refuse(6)
        if number == _CLOCK:
            now = datetime.fromtimestamp(self.clock() + self.clock_offset_seconds, UTC)
            return bytes(((now.year - self._epoch) % 256, *now.timetuple()[1:6]))
        if number != _TABLE:
            return self.get(number).to_bytes(size + size % 2)
        if self.get(self._index) >= len(self.table):
            raise Refuse(4)
        return b"".join(cell.to_bytes(3) for cell in self.table[self.get(self._index)])

    def _set_clock(self, year: int, month: int, day: int, *time: Any) -> None:
        try:
            shown = datetime(self._epoch + year, month, day, time[0], time[1], time[2], tzinfo=UTC)
        except ValueError:
            raise Refuse(3) from None
        self.clock_offset_seconds = shown.timestamp() - self.clock()

    def _step_index(self, number: int) -> None:
        if number == _TABLE:
            step = {1: 1, 2: -1}.get(self.get(self._options) & 3, 0)
            self.put(self._index, self.get(self._index) + step)

    def _ordered(self, data: bytes) -> bytes:
        words = [data[at : at + 2] for at in range(0, len(data), 2)]
        return b"".join(reversed(words) if self._low_first else words)
