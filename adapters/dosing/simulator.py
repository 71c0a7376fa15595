"""Simulates a dosing controller that regulates the pH of a pool."""

from datetime import UTC, datetime
from typing import Any, Literal

from historian.sdk import TableName
from historian.testing import Refuse, Simulator, Wave

_PH = Wave(7.3, 0.25, period_seconds=200)
_CELSIUS = Wave(26.5, 1.5)
_FLOW_M3H = Wave(30, 8)
_LAST_ADDRESS = 1700
_SETTINGS = {
    40004: 100, 40008: 2, 40068: 760, 40070: 720, 40072: 120, 40078: 1, 40082: 750, 40084: 730,
    40086: 100, 40124: 1400, 40150: 2, 40162: 3, 40324: 1, 40326: 10, 40328: 60, 40428: 90,
    40438: 800, 40440: 10, 40442: 680, 40444: 120, 40520: 5, 40524: 1, 40526: 2, 40530: 830,
    40532: 100, 40542: 7391,
}  # fmt: skip
_First = Literal["high_first", "low_first"]


class DosingSimulator(Simulator):
    """A simulated dosing controller.

    `values` holds words by the manual's register number, and overrides the process values. Each
    parameter selects behaviour that the manual does not specify, or that differs in a related
    model. The next `zero_replies` reads return only zeros.
    """

    deaf_seconds = 0.05

    def __init__(
        self,
        address: int = 6,
        *,
        addressing: Literal["bytes", "words"] = "bytes",
        output_byte: Literal["high", "low"] = "high",
        word_order: _First = "low_first",
        label_order: _First = "low_first",
        coil_order: Literal["standard", "reversed"] = "standard",
        flow_register: int = 40036,
        relay1_mode_register: int = 40090,
        write_reply: Literal["status", "pending", "echo", "silence", "gateway"] = "status",
        **common: Any,
    ) -> None:
        super().__init__(address, **common)
        self.values = _SETTINGS | {relay1_mode_register: 1}
        self.coils = {48, 49, 51, 52}
        """The numbers of the coils that are on."""
        self.label = "Main pool"
        self.clock_offset_seconds = 0.0
        self.zero_replies = 0
        self.refuses_writes = False
        self._step = 2 if addressing == "bytes" else 1
        self._output_shift = 8 if output_byte == "high" else 0
        self._word_order, self._label_order, self._coil_order = word_order, label_order, coil_order
        self._flow_register, self._write_reply = flow_register, write_reply
        self._status = 0

    def answer(self, request: bytes) -> bytes | None:
        function = request[0]
        if not 1 <= function <= 7:
            raise Refuse(3)
        if function == 7:
            return bytes((function, self._status))
        if len(request) != 5:
            raise Refuse(1)
        reply = super().answer(request)
        if function < 5 or self._write_reply == "echo":
            return reply
        if self._write_reply == "gateway":
            raise Refuse(0x0B)
        status = 1 if self._write_reply == "pending" else self._status
        return None if self._write_reply == "silence" else bytes((function, status))

    def read(self, table: TableName, start: int, count: int) -> bytes:
        if start + count > _LAST_ADDRESS:
            raise Refuse(2)
        if table in ("coil", "discrete"):
            data = self._read_coils(start, count)
        else:
            words = self._words(self.clock())
            numbers = range(40001 + start, 40001 + start + count * self._step, self._step)
            data = b"".join(self._word(words, number).to_bytes(2) for number in numbers)
        if self.zero_replies:
            self.zero_replies -= 1
            return bytes(len(data))
        return data

    def write(self, table: TableName, start: int, data: bytes) -> None:
        self._status = 2 if self.refuses_writes else 0
        if self.refuses_writes:
            return
        if table == "coil":
            (self.coils.add if data[0] else self.coils.discard)(start)
        else:
            self.values[40001 + start] = int.from_bytes(data)

    def _read_coils(self, start: int, count: int) -> bytes:
        afternoon = self._shown_time().hour >= 12
        coils = self.coils | ({46 if afternoon else 45} if 47 in self.coils else set())
        flip = 7 if self._coil_order == "reversed" else 0
        bits = sum(1 << (n ^ flip) for n in range(count) if start + n in coils)
        return bits.to_bytes((count + 7) // 8, "little")

    def _word(self, words: dict[int, int], number: int) -> int:
        """Return a word. If addresses count bytes, an odd number has one byte of each neighbour."""
        if self._step == 2 and number % 2:
            return (self._word(words, number + 1) & 0xFF) << 8 | self._word(words, number - 1) >> 8
        return words.get(number, 0) & 0xFFFF

    def _words(self, now: float) -> dict[int, int]:
        ph, usa, time = _PH(now), 47 in self.coils, self._shown_time()
        strokes = min(max(round((ph - 7.2) * 300), 0), 120)
        words = {
            40002: round(ph * self.values[40004]),
            40006: round(360 / _FLOW_M3H(now)),
            40026: (1 if ph > 7.4 else 2) << self._output_shift,
            40028: strokes << self._output_shift,
            40044: time.day << 8 | time.month if usa else time.month << 8 | time.day,
            40046: ((time.hour - 1) % 12 + 1 if usa else time.hour) << 8 | time.year % 100,
            40048: time.minute,
            40052: round(_CELSIUS(now) * 1.8 + 32 if usa else _CELSIUS(now) * 10),
            40056: round((7 - ph) * 59),
        }
        longs = {0: round(_FLOW_M3H(now)), 4: int(_FLOW_M3H.total(now) * 1000)}
        for distance, value in longs.items():
            first, halves = self._flow_register + distance, [value >> 16, value]
            words[first], words[first + self._step] = _ordered(halves, self._word_order)
        label = self.label.encode("latin-1").ljust(28)
        for n in range(14):
            high, low = _ordered(list(label[2 * n : 2 * n + 2]), self._label_order)
            words[40844 + n * self._step] = high << 8 | low
        return words | self.values

    def _shown_time(self) -> datetime:
        return datetime.fromtimestamp(self.clock() + self.clock_offset_seconds, UTC)


def _ordered(pair: list[int], order: _First) -> list[int]:
    return pair[::-1] if order == "low_first" else pair
