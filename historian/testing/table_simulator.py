"""Simulates any instrument of the generic adapter, from the declarations of its points.

Values move, totals rise, no fault is reported, and the signatures of a profile hold. When several
points use the same bits, the one that was placed first decides their value.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from historian.config.identification import signatures
from historian.config.model import PointConfig, named_points
from historian.config.problems import Place
from historian.config.profiles import Profile
from historian.modbus.codec import Raw, Register, TableName
from historian.model import names
from historian.model.errors import UsageError
from historian.model.formulas import NoValue, parse_formula
from historian.sdk import Adapter, Point, Setting
from historian.testing.plausible import plausible_wave
from historian.testing.simulator import Refuse, Simulator, Wave

_Signal = Callable[[float], Any]
"""A value as a function of the time."""
_SERIAL_NUMBER = 12_345_678
_CODE_WORDS = {"status", "state", "error", "errors", "fault", "faults", "alarm", "alarms", "code"}


class TableSimulator(Simulator):
    """A request that includes no known register gets exception 02. Other holes read as zeros."""

    def __init__(
        self,
        adapter: Adapter,
        options: Mapping[str, PointConfig],
        profile: Profile | None = None,
        **common: Any,
    ) -> None:
        """Raises UsageError for a mistake in the profile's `identify` or `simulation`."""
        super().__init__(**common)
        self._raws: dict[Register, _Signal] = {}
        self._options, self._settings = options, adapter.settings
        points = named_points(adapter, options)
        for setting, values in signatures(profile) if profile else ():
            self._place(setting.register, _constant(_unscaled(setting, values[0])))
        used = {register for point in points for register in point.registers}
        self._only_alone = self._raws.keys() - used - {each.register for each in adapter.settings}
        """Some meters send their model code in place of a part of a value, if only it is read."""
        self._given = dict(self._read_simulation(profile, points)) if profile else {}
        for part in (part for point in points for part in point.parts):
            if part.convert and part.register:
                self._place(part.register, _constant(_usual_code(part.convert)))
        # A plain point may show a part of another point, so it is placed after that point.
        for point in sorted(
            points, key=lambda each: (each.name not in self._given, not each.parts)
        ):
            self._place_point(point)
        for setting in adapter.settings:
            self._place(setting.register, _constant(self._setting_raw(setting)))

    def read(self, table: TableName, start: int, count: int) -> bytes:
        now = self.clock()
        found = [
            each
            for each in self._raws
            if each.table == table and each.address < start + count and start < each.end
            if each not in self._only_alone or (each.address, each.end) == (start, start + count)
        ]
        if not found:
            raise Refuse(2)
        if found[0].is_coil:
            bits = {each.address - start for each in found if self._raws[each](now)}
            return sum(1 << bit for bit in bits).to_bytes((count + 7) // 8, "little")
        size = min(found, key=lambda each: each.address).register_bits // 8
        data = bytearray(count * size)
        for register in reversed(found):
            value, mask = _encoded(register, self._raws[register](now))
            for index, at in enumerate(range(len(value)), (register.address - start) * size):
                if 0 <= index < len(data):
                    data[index] = data[index] & ~mask[at] | value[at]
        return bytes(data)

    def write(self, table: TableName, start: int, data: bytes) -> None:
        for setting in self._settings:
            register = setting.register
            written = table, start, len(data)
            if setting.writable and written == (
                register.table, register.address, max(register.bits // 8, 1)
            ):  # fmt: skip
                raw = data[0] if register.is_coil else register.decode(data)
                self._raws[register] = _constant(raw)
                return
        raise Refuse(2)

    def _place(self, register: Register, raw: _Signal) -> None:
        self._raws.setdefault(register, raw)

    def _read_simulation(
        self, profile: Profile, points: Sequence[Point]
    ) -> Iterator[tuple[str, Any]]:
        """Yield the given value of each point, and place the given raw value of each part."""
        known: dict[str, Point | Setting] = {each.name: each for each in points}
        known |= {each.name: each for each in self._settings}
        for name, value in profile.table.simulation.items():
            place, declared = profile.top / "simulation" / name, known.get(name)
            if declared is None:
                raise UsageError(f"{place}: no such point; {names.suggest(name, known)}")
            if not isinstance(value, dict):
                yield name, _checked(place, value, declared.register)
                continue
            parts = {part.name: part.register for part in getattr(declared, "parts", ())}
            for part, raw in value.items():
                if not (register := parts.get(part)):
                    raise UsageError(f"{place / part}: no such part; {names.suggest(part, parts)}")
                self._place(register, _constant(_checked(place / part, raw, register)))

    def _place_point(self, point: Point) -> None:
        if point.parts:
            self._place_parts(point, self._value(point, -math.inf, math.inf))
            return
        assert point.register
        factor = 1.0
        if point.exponent:
            is_small = not point.counter and plausible_wave(point).mean / point.scale < 200
            self._place(point.exponent, _constant(-2 if is_small else 0))
            factor = 10.0 ** self._raws[point.exponent](0)
        ends = [-math.inf, math.inf]
        if point.register.is_integer:
            ends = [point.register.raws.start, point.register.raws.stop - 1]
        value = self._value(point, *sorted(_scaled(point, end * factor) for end in ends))
        self._place(point.register, lambda now: _unscaled(point, value(now)) / factor)

    def _place_parts(self, point: Point, value: _Signal) -> None:
        free: list[Register] = []
        for register in point.registers:
            if register not in self._raws and not any(_share_bits(register, at) for at in free):
                free.append(register)
        solver = _Solver(point, free, self._raws)
        for register in free:
            self._place(register, partial(solver.raw, register, value))

    def _value(self, point: Point, lowest: float, highest: float) -> _Signal:
        """Return the point's value over time, within the range that its register can hold."""
        wave, given = plausible_wave(point), self._given.get(point.name)
        options = self._options.get(point.name, PointConfig())
        if point.counter:
            return lambda now: (given or 0) + wave.total(now)
        if given is not None:
            return _constant(given)
        if point.states:
            faults = {*options.alarm_on, *options.spoils}
            normal = (code for code, name in point.states.items() if name not in faults)
            return _constant(next(normal, 0))
        is_code = not point.unit and _CODE_WORDS.intersection(point.name.split("_"))
        if point.flags or is_code or highest - lowest == 1:
            return _constant(0)
        for low, high in (options.valid or (None, None), options.normal_range):
            lowest = lowest if low is None else max(lowest, low)
            highest = highest if high is None else min(highest, high)
        return _within(wave, lowest, highest)

    def _setting_raw(self, setting: Setting) -> Any:
        if setting.name in self._given:
            return _unscaled(setting, self._given[setting.name])
        if setting.register.type == "text":
            return str(_SERIAL_NUMBER) if setting.identity else "SIMULATED"
        return _SERIAL_NUMBER if setting.identity else 1


class _Solver:
    """Finds raw values of a formula's free parts that give a wanted result.

    The first free part carries the value, together with those that are added to it. Each other part
    is 0, or 1 if it is a factor. The result is exact for a formula that is linear in those parts.
    """

    def __init__(
        self, point: Point, free: list[Register], raws: Mapping[Register, _Signal]
    ) -> None:
        self._point, self._free = point, free
        self._fixed = {each: raws[each] for each in point.registers if each in raws}

    def raw(self, register: Register, value: _Signal, now: float) -> float:
        first, *others = self._free
        raws = {each: raw(now) for each, raw in self._fixed.items()}
        raws |= {first: 0} | dict.fromkeys(others, 1)
        for each in others:
            if self._slope(raws | {each: 0}, first):
                raws[each] = 0
        slopes = {first: self._slope(raws, first)}
        for each in others:
            slope = self._slope(raws, each)
            if slope and math.isclose(slope, self._slope(raws | {first: 1}, each), rel_tol=1e-3):
                slopes[each] = slope
        if not slopes[first]:
            return 1
        rest = _unscaled(self._point, value(now)) - self._result(raws)
        *coarse, finest = sorted(slopes, key=lambda each: (-abs(slopes[each]), not each.is_integer))
        for each in coarse:
            steps, rest = divmod(rest, slopes[each])
            raws[each] += steps
        raws[finest] += rest / slopes[finest]
        return float(raws[register])

    def _slope(self, raws: dict[Register, Any], register: Register) -> float:
        slope = self._result(raws | {register: raws[register] + 1}) - self._result(raws)
        return slope if math.isfinite(slope) else 0.0

    def _result(self, raws: Mapping[Register, Any]) -> float:
        values = {}
        for part in self._point.parts:
            raw = raws.get(part.register, 0) if part.register else 0
            values[part.name] = _scaled(part, part.convert(raw) or 0 if part.convert else raw)
        try:
            return float(parse_formula(self._point.formula).evaluate(values.__getitem__))
        except NoValue:
            return math.nan


def _constant(value: Any) -> _Signal:
    return lambda now: value


def _scaled(declared: Point | Setting, raw: float) -> float:
    return float(raw * declared.scale + declared.offset)


def _unscaled(declared: Point | Setting, value: Any) -> Any:
    if isinstance(value, str) or (declared.scale, declared.offset) == (1, 0):
        return value
    return (value - declared.offset) / declared.scale


def _within(wave: Wave, lowest: float, highest: float) -> Wave:
    """Return `wave`, or a similar one if it would leave the range."""
    if lowest < wave.mean - wave.swing and wave.mean + wave.swing < highest:
        return wave
    size = max(abs(end) for end in (lowest, highest, wave.mean) if math.isfinite(end))
    lowest = max(lowest, 0 if highest > 0 else highest - size)
    highest = min(highest, lowest + size)
    return Wave((lowest + highest) / 2, (highest - lowest) / 4, wave.period_seconds)


def _usual_code(lookup: Callable[[Any], float | None]) -> int:
    """Return the code that stands for 1, or else the first code that stands for a number."""
    codes = (code for code in range(1 << 16) if math.isfinite(lookup(code) or math.nan))
    return min(codes, key=lambda code: lookup(code) != 1, default=0)


def _checked(place: Place, value: Any, register: Register | None) -> Any:
    if register and register.type == "text":
        if not (isinstance(value, str) and value.isascii()):
            raise UsageError(f"{place}: write a text of ASCII characters, in quotes")
    elif not (isinstance(value, int | float) and math.isfinite(value)):
        raise UsageError(f"{place}: write a number")
    return value


def _share_bits(one: Register, other: Register) -> bool:
    return one.overlaps(other) and (one.bit is None or other.bit is None or one.bit == other.bit)


def _encoded(register: Register, raw: Raw) -> tuple[bytes, bytes]:
    """Return a value's bytes on the wire, and a mask of its bits. An integer wraps."""
    size = register.bits // 8
    if isinstance(raw, str | bytes):
        return register.encode(raw[:size]), b"\xff" * size
    if not register.is_integer:
        largest = {16: 65504.0, 32: 3e38}.get(register.bits, math.inf)
        return register.encode(max(-largest, min(raw, largest))), b"\xff" * size
    raw = raw if isinstance(raw, int) else math.floor(raw + 1e-6)  # 23.4 / 0.1 is just below 234.
    raw = (raw - register.raws.start) % register.modulus + register.raws.start
    if register.bit is None:
        return register.encode(raw), b"\xff" * size
    whole = replace(register, type=f"uint{register.bits}", bit=None, bit_count=1)  # type: ignore[arg-type]
    mask = (1 << register.bit_count) - 1
    return whole.encode((raw & mask) << register.bit), whole.encode(mask << register.bit)
