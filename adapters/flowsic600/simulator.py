"""Simulates an 8-inch FLOWSIC600 on a natural gas line.

Numbers in this file are the manual's register numbers.
"""

import math
import struct
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any, Literal

from historian.sdk import TableName
from historian.testing import Refuse, Simulator, Wave

_FLOW_M3H = Wave(900, 300)
_SOUND_SPEED = Wave(412, 1.5, 240)
_TEMPERATURE = Wave(12, 2, 300)
_PRESSURE_BAR = Wave(42, 0.3, 170)
_M3H_PER_M_S = 113.1
_STANDARD_PER_ACTUAL = 45.6
_REVERSE_M3, _ERROR_M3 = 31.7, 12.4
_FOOT = 0.3048
_FOULED_PATH = 3
_FAULT_GROWS_SECONDS = 10
_CODES = {3: "H", 5: "I", 7: "f"}

_PARAMETERS: dict[int, float] = {
    3020: 24_000, 3021: 10, 3051: 1, **dict.fromkeys(range(3058, 3062), 0),
    5002: 3200, 5003: 8_120_455, 5004: 0x5A3C, 5005: 0xC41E, 5006: 0x7B02, 5015: 30,
    5021: 9600, 5022: 0, 5023: 0, 5024: 9600, 5025: 0, 5026: 0, 5027: 9600, 5028: 0, 5029: 0,
    5050: 0, 5051: 1000, 5052: 0, 5053: 1000, 5054: 0, 5055: 1000, 5056: 0,
    **dict(enumerate(struct.unpack(">10I", b"FT-101  " + b"Gas inlet".ljust(32)), 5057)),
    7023: 0.915, 7024: 15, 7025: 1.01325, 7026: 0.998, 7027: 2880, 7028: 0, 7029: 2500, 7030: 1,
    7031: 12, 7032: 3.6, 7033: 1, 7034: 0, 7036: 8, 7037: 1.0012, 7038: 1.0009, 7039: 0,
    7040: 12, 7041: 42, 7042: 0.915,
}  # fmt: skip
_BURST_1 = (7001, 7003, 5010, 5012, 5011, 5013, 3003)
_BURST_2 = (*_BURST_1, *range(3004, 3008), *range(7009, 7013), *range(7005, 7009))
_BURSTS = {1: _BURST_1, 2: _BURST_2, 3: (*_BURST_2, *range(7013, 7021), *range(3012, 3020))}


class Flowsic600Simulator(Simulator):
    """A simulated FLOWSIC600.

    A `fault` begins `fault_after_seconds` after the meter is first read, and then grows. Other
    parameters select behaviour that the manual does not specify:

    - the counters' `rollover`, and whether the clock is `bcd`;
    - whether `imperial` mode also applies to temperature and pressure;
    - `block_reads` and `write_byte_count`, in the standard dialect;
    - a burst's function, and the position of the `burst_padding` in type 2.
    """

    def __init__(
        self,
        address: int = 3,
        *,
        dialect: Literal["sick", "standard"] = "sick",
        paths: int = 4,
        fault: Literal["fouled_transducer", "blocked_conditioner"] | None = "fouled_transducer",
        fault_after_seconds: float = 10,
        resolution: int = 10,
        imperial: Literal["no", "lengths", "all"] = "no",
        rollover: int = 10**9,
        bcd: bool = False,
        block_reads: bool = False,
        write_byte_count: bool = True,
        burst_type: Literal[0, 1, 2, 3] = 0,
        burst_function: Literal[3, 16] = 3,
        burst_padding: Literal["none", "end", "aligned"] = "none",
        **common: Any,
    ) -> None:
        super().__init__(address, **common)
        self.dialect, self.fault, self.imperial = dialect, fault, imperial
        self.resolution = resolution
        self.registers: dict[int, float] = {}
        """Values, by register number, that override the simulated ones."""
        self.clock_offset_seconds = 0.0
        """How far its clock is ahead of UTC."""
        self.logbook: list[str] = []
        """The custody logbook's entries for the clock."""
        self.unasked_seconds = 0.5 if burst_type else None
        self._paths, self._rollover, self._base = paths, rollover, 16 if bcd else 10
        self._block_reads, self._write_byte_count = block_reads, write_byte_count
        self._burst = burst_type, burst_function, burst_padding
        self._fault_after_seconds = fault_after_seconds
        self._first_read_at: float | None = None
        self._failed_paths: set[int] = set()
        self._error_m3, self._invalid_since_m3 = _ERROR_M3, math.inf
        self._date_written_at, self._synchronised_at = -math.inf, -math.inf
        self._offset_before_date = 0.0

    def fail_paths(self, paths: Iterable[int]) -> None:
        """Make these paths fail.

        The meter compensates for one failed path. With more, volume goes to the error counters.
        """
        total_m3 = _FLOW_M3H.total(self.clock())
        self._error_m3 += max(total_m3 - self._invalid_since_m3, 0)
        self._failed_paths = set(paths)
        self._invalid_since_m3 = total_m3 if len(self._failed_paths) > 1 else math.inf

    def hears(self, unit: int) -> bool:
        return unit in (0, self.address)

    def answer(self, request: bytes) -> bytes | None:
        if request[0] not in (3, 6 if self.dialect == "sick" else 16):
            raise Refuse(1)
        if request[0] == 3 and int.from_bytes(request[3:5]) > 50:
            raise Refuse(2)
        if request[0] == 16 and not self._write_byte_count:
            request = request[:5] + bytes((len(request[5:]),)) + request[5:]
        return super().answer(request)

    def read(self, table: TableName, start: int, count: int) -> bytes:
        first = start + (self.dialect == "standard")
        if self.dialect == "standard" and first > 5000:
            count, odd = divmod(count, 2)
            if odd or (count > 1 and not self._block_reads):
                raise Refuse(2)
        return self._pack(range(first, first + count))

    def write(self, table: TableName, start: int, data: bytes) -> None:
        number, raw = start + (self.dialect == "standard"), int.from_bytes(data)
        if number not in (5007, 5008, 5015, 5056):
            raise Refuse(1 if number in self._values(self.clock()) else 2)
        if len(data) != 4:
            raise Refuse(3)
        if number in (5007, 5008):
            self._set_clock(number, raw)
        else:
            self.registers[number] = raw

    def unasked(self) -> bytes | None:
        kind, function, padding = self._burst
        block = self._pack(_BURSTS[kind])
        if kind == 2 and padding != "none":
            at = 66 if padding == "end" else 34
            block = block[:at] + b"\0\0" + block[at:]
        head = b"\x03" if function == 3 else struct.pack(">BHH", 16, 0, len(block) // 2)
        return head + bytes((len(block),)) + block

    def _pack(self, numbers: Iterable[int]) -> bytes:
        values = self._values(self.clock())
        try:
            return b"".join(struct.pack(">" + _CODES[n // 1000], values[n]) for n in numbers)
        except KeyError:
            raise Refuse(2) from None

    def _values(self, now: float) -> dict[int, float]:
        flow, shown = _FLOW_M3H(now), self._shown_time(now)
        failed = self._failed_paths
        values = _PARAMETERS | self._counters(now) | self._path_values(now)
        values |= {
            3001: 801 + 10 * self._paths,
            3002: (self.imperial != "no") << 10,
            3003: 0x4011
            | (len(failed) < 2) << 1
            | bool(failed) << 2
            | sum(16 << n for n in failed),
            3029: round(flow * _PARAMETERS[7027] / 3600),
            5001: 8_340_100 + self.address,
            5007: int(f"{shown:%d%m%Y}", self._base),
            5008: int(f"{shown:%H%M%S}", self._base),
            5014: self.resolution,
            5020: self.address,
            5040: (len(failed) > 1) << 21 | bool(failed) << 25,
            5050: self._burst[0],
            7001: flow,
            7002: flow * _STANDARD_PER_ACTUAL,
            7003: sum(values[7005 + at] for at in range(self._paths)) / self._paths,
            7004: flow / _M3H_PER_M_S,
            7021: _TEMPERATURE(now),
            7022: _PRESSURE_BAR(now),
            7035: 4 + 16 * flow / _PARAMETERS[7029],
        }
        if self.imperial != "no":
            values |= {n: values[n] / _FOOT ** (3 if n < 7003 else 1) for n in range(7001, 7013)}
        if self.imperial == "all":
            values |= {7021: values[7021] * 1.8 + 32, 7022: values[7022] * 14.503774}
        return values | self.registers

    def _counters(self, now: float) -> dict[int, float]:
        total = _FLOW_M3H.total(now)
        error = self._error_m3 + max(total - self._invalid_since_m3, 0)
        count_m3 = self.resolution / 1000 * (1 if self.imperial == "no" else _FOOT**3)
        values: dict[int, float] = {}
        for first, totals, factor in ((5010, 5016, 1), (5041, 5045, _STANDARD_PER_ACTUAL)):
            counts = [int(m3 * factor / count_m3) for m3 in (total - error, error, _REVERSE_M3, 0)]
            values.update(enumerate((count % self._rollover for count in counts), first))
            for low, count in ((totals, sum(counts[:2])), (totals + 2, sum(counts[2:]))):
                values[low + 1], values[low] = divmod(count, self._rollover)
        return values

    def _path_values(self, now: float) -> dict[int, float]:
        blocked = self._extent("blocked_conditioner", now)
        profile, symmetry = 1.11 + 0.11 * blocked + 0.004 * math.sin(now / 7), 1 + 0.08 * blocked
        shares = [symmetry, symmetry * profile, profile, 1]
        velocities = [4 * each / sum(shares) * _FLOW_M3H(now) / _M3H_PER_M_S for each in shares]
        values: dict[int, float] = {7745: profile, 7746: symmetry}
        for at in range(4):
            fouled = self._extent("fouled_transducer", now) * (at + 1 == _FOULED_PATH)
            failed, ripple = at + 1 in self._failed_paths, math.sin(now / 5 + at)
            snr = 3 if failed else 32 + at / 2 - 22 * fouled + 0.4 * ripple
            agc = 96 if failed else round(52 + at + 24 * fouled)
            own = {
                3004 + at: failed << 10,
                3008 + at: 100 if failed else round(8 * fouled),
                3012 + 2 * at: agc,
                3013 + 2 * at: agc + 1,
                7005 + at: _SOUND_SPEED(now) * (1 + 0.004 * fouled + 0.0001 * ripple),
                7009 + at: velocities[at],
                7013 + 2 * at: snr,
                7014 + 2 * at: snr - 0.5,
                7629 + at: (3.8 if at in (0, 3) else 2.4) * (1 + blocked) + 0.2 * ripple,
            }
            values |= own if at < self._paths else dict.fromkeys(own, 0)
        return values

    def _extent(self, fault: str, now: float) -> float:
        """Return how far a fault has developed, from 0 to 1."""
        if self._first_read_at is None:
            self._first_read_at = now
        age = now - self._first_read_at - self._fault_after_seconds
        return min(max(age / _FAULT_GROWS_SECONDS, 0), 1) if fault == self.fault else 0

    def _shown_time(self, now: float) -> datetime:
        return datetime.fromtimestamp(now + self.clock_offset_seconds, UTC)

    def _set_clock(self, number: int, raw: int) -> None:
        """Set the date or time, and log the write unless it follows the rule (manual, 5)."""
        now = self.clock()
        shown, digits = self._shown_time(now), format(raw, "08x" if self._base == 16 else "08d")
        text = f"{digits}{shown:%H%M%S.%f}" if number == 5007 else f"{shown:%d%m%Y}{digits[2:]}.0"
        try:
            written = datetime.strptime(text, "%d%m%Y%H%M%S.%f").replace(tzinfo=UTC)
        except ValueError:
            raise Refuse(3) from None
        before, self.clock_offset_seconds = self.clock_offset_seconds, written.timestamp() - now
        if number == 5007:
            self._date_written_at, self._offset_before_date = now, before
            self.logbook.append("date set")
        elif now - self._date_written_at > 2:
            self.logbook.append("time set")
        else:
            self.logbook.pop()
            change = abs(self.clock_offset_seconds - self._offset_before_date)
            if change > 0.03 * (now - self._synchronised_at):
                self.logbook.append("synchronised")
            self._date_written_at, self._synchronised_at = -math.inf, now
