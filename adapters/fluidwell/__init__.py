"""Reads Fluidwell products (general Modbus protocol v1303), with one request for each variable.

A value whose decimals are unknown is marked bad. After the instrument's unit is changed, its values
are uncertain until the configuration states the new unit.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from fractions import Fraction
from math import ceil
from typing import Any

from historian.sdk import (
    Adapter,
    Device,
    Job,
    ModbusError,
    NoAnswer,
    Order,
    Point,
    Raw,
    Reading,
    Refusal,
    Register,
    Setting,
    Unreadable,
    WrongLength,
    clock_offset,
    tidy_unit,
    to_base_unit,
)

from .options import FluidwellOptions, VariableOptions
from .points import ALARMS, CLOCK_OFFSET, FLOWS, STATUS, TOTALS, WRONG_TIME_UNIT, totalizer_points
from .settings import TIME_UNITS, TOTALIZER_SETTINGS, common_settings, decimals_setting
from .sweep import Sweeper
from .variables import (
    MAX_DECIMALS,
    NEVER_WRITTEN,
    NEWER_LINE_SETTINGS,
    REPLY_DELAY,
    record,
    variable,
)

# For each unit option: the settings that hold the unit's codes, and the points that use the unit.
_UNIT_CODES = {
    "total_unit": (("total_unit_code",), TOTALS),
    "flow_unit": (("flow_unit_code", "flow_time_unit"), FLOWS),
}
_CLOCK_SECONDS = 600
_ANSWER_SECONDS = 0.2
"""The part of the timeout that a reply delay must leave for the instrument's own work."""


class Fluidwell(Adapter):
    """Fluidwell flow totalizer, or another Fluidwell product"""

    sdk_version = 2
    options_model = FluidwellOptions
    simulator = ".simulator:FluidwellSimulator"

    points: Sequence[Point] = (*totalizer_points("ABCD"), STATUS, CLOCK_OFFSET)
    settings: Sequence[Setting] = (*common_settings(variable(2, 4), 12), *TOTALIZER_SETTINGS)
    alarms = ALARMS
    minor_counters = ("total", "mass_total")
    gap_seconds = 0.115  # It needs 110 ms, measured by its own timer (manual, 3.1).
    ascii_gap_seconds = 0.0
    bauds: Sequence[int] = (1200, 2400, 4800, 9600)
    formats: Sequence[str] = ("8N1",)

    def __init__(self, options: FluidwellOptions) -> None:
        super().__init__(options)
        self._order: Order = "CDAB" if options.word_order == "low_first" else "ABCD"
        if options.index_variable == 150 or options.serial_variable == 165:
            # Newer products have more line settings (F112-A manual v1702, page 43).
            self.bauds, self.formats = (*self.bauds, 19200, 38400), ()
        self._unscaled: list[str] = []
        self._uncertain: list[str] = []
        self._wrong_time_unit = False
        totals = [own.variable for own in options.points.values() if own.counter]
        self.never_write = tuple(map(variable, (*NEVER_WRITTEN, *totals)))
        self.tables = tuple(
            Sweeper(table, options.index_variable, self._order).declare(name)
            for name, table in options.tables.items()
        )
        self.clock = (record(23, 6, self._order),)
        if options.clock_zone:
            job = Job("clock", self._compare_clock, _CLOCK_SECONDS, points=(CLOCK_OFFSET.name,))
            self.jobs = (job,)
        else:
            self._unused_options = {"clock_epoch": "the device has no clock_zone"}
        for name, own in options.points.items():
            if any(own.variable == table.variable for table in options.tables.values()):
                raise ValueError(f"points.{name}: this variable is a table, read only by sweeps")
            if options.model and name in ("flow", "total"):
                raise ValueError(f"points.{name}: the totalizer uses this name; choose another")
        self._declare({})

    @classmethod
    def identify(cls, device: Device) -> Mapping[str, Any] | None:
        """Recognise it by valid line settings, and by its refusal to read two variables at once.

        The units cannot be derived from their codes, so the user must fill them in.
        """
        expected = {9: range(1, 256), 10: range(5), 11: range(2)}
        if not all(_value(device, variable(at)) in codes for at, codes in expected.items()):
            return None
        lengths = ((2, 4), (1, 4), (2, 6), (9, 4))
        readable = [_value(device, variable(*each)) is not None for each in lengths]
        if readable != [True, False, False, False]:
            return None
        return {} if _value(device, variable(566, 6)) is None else {"model": "totalizer"}

    def configure(self, device: Device, raws: Mapping[str, Any]) -> None:
        self._declare(raws)
        shown = TIME_UNITS.get(raws.get("flow_time_unit", -1))
        self._wrong_time_unit = bool(shown and not _is_per(self.options.flow_unit or "", shown))
        self._uncertain = [
            point
            for option, (codes, points) in _UNIT_CODES.items()
            if self.options.model and self._unit_changed(device, option, [*map(raws.get, codes)])
            for point in points
        ]

    def poll(self, device: Device) -> Reading:
        reading = device.read_points()
        reading.mark(self._unscaled, "bad", "unknown_scale")
        reading.mark(self._uncertain, "uncertain", "unit_changed")
        reading.alarm(WRONG_TIME_UNIT.name, self._wrong_time_unit)
        return reading

    def check_write(self, setting: Setting, raw: Raw, timeout_seconds: float) -> None:
        """Refuse a value that would end communication, also under a name that the user chose."""
        number = setting.register.address
        if number in NEWER_LINE_SETTINGS:
            raise ValueError(
                f"variable {number} is the {NEWER_LINE_SETTINGS[number]} of newer products, so the "
                "instrument would stop answering. Change it at the keypad and in the configuration"
            )
        most_ms = round(1000 * max(timeout_seconds - _ANSWER_SECONDS, timeout_seconds / 2))
        if number == REPLY_DELAY and int(raw) > most_ms:
            raise ValueError(
                f"replies would come too late for the timeout of {timeout_seconds:g} s, and the "
                f"instrument could not be read. Choose at most {most_ms} ms, or first give the "
                f'device timeout = "{ceil(int(raw) / 1000) + 1}s" and reload a running collector'
            )

    def write_setting(self, device: Device, setting: Setting, raw: Raw) -> None:
        """Write with function 16, which is required even for one word (manual, 1.2)."""
        if setting.name in self._unscaled:
            raise Unreadable("unknown_scale", "its decimals are unknown; check decimals_variable")
        device.write(setting.register, raw, function=16)

    def set_clock(self, device: Device) -> tuple[str, str]:
        if not self.options.clock_zone:
            raise Unreadable("unsupported", "set clock_zone to the zone of the instrument's clock")
        before = self._read_clock(device)
        now = datetime.fromtimestamp(device.now(), self.options.clock_zone)
        years = now.year - self.options.clock_epoch
        fields = (years, now.month, now.day, now.hour, now.minute, now.second)
        with suppress(NoAnswer):  # The read-back below shows whether the write arrived.
            device.write(self.clock[0], bytes(fields), function=16)
        after = self._read_clock(device)
        offset = clock_offset(after, self.options.clock_zone, device.now())
        if offset is None or abs(offset) > 10:
            raise Unreadable("unsupported", "it did not accept the time; it may have no clock")
        return _as_text(before), _as_text(after)

    def _read_clock(self, device: Device) -> tuple[int, ...]:
        year, *rest = device.read(self.clock[0])
        return self.options.clock_epoch + year, *rest

    def _compare_clock(self, device: Device) -> None:
        try:
            shown = self._read_clock(device)
        except ModbusError:
            device.record({CLOCK_OFFSET.name: None})
            raise
        offset = clock_offset(shown, self.options.clock_zone, device.now())
        device.record({CLOCK_OFFSET.name: offset})

    def _unit_changed(self, device: Device, option: str, codes: list[int | None]) -> bool:
        """Return whether the codes differ from those first read with the configured unit.

        Also record an event whenever the codes change.
        """
        stated, known = getattr(self.options, option), device.recall(option)
        if not known or known["stated"] != stated:
            known = {"stated": stated, "first": codes, "last": codes}
        changed: bool = codes != known["first"]
        if codes != known["last"]:
            message = (
                f"The instrument's unit was changed, so its values are uncertain. Set it back to "
                f"{stated}, or set {option} to what the display now shows."
                if changed
                else f"The instrument's unit is {stated} again."
            )
            old, new = ("/".join(map(str, each)) for each in (known["last"], codes))
            severity: Any = "warning" if changed else "info"
            device.event("quality", option, message, severity=severity, old=old, new=new)
        device.remember(option, known | {"last": codes})
        return changed

    def _declare(self, raws: Mapping[str, Any]) -> None:
        options = self.options
        self._unscaled = []
        serial = variable(options.serial_variable, 4, self._order)
        declared: list[Point | Setting] = [*common_settings(serial, options.index_variable - 1)]
        if options.model:
            declared += [*self._totalizer(raws), *TOTALIZER_SETTINGS]
        for name, own in options.points.items():
            declared += self._user_variable(name, own, raws)
        declared += [STATUS, CLOCK_OFFSET] if options.clock_zone else [STATUS]
        self.points = tuple(each for each in declared if isinstance(each, Point))
        self.settings = tuple(each for each in declared if isinstance(each, Setting))

    def _totalizer(self, raws: Mapping[str, Any]) -> Iterator[Point]:
        for point in totalizer_points(self._order):
            kind = "total" if point.counter else "flow"
            unit, factor = to_base_unit(getattr(self.options, f"{kind}_unit"))
            if unit == point.unit:
                step = self._step(point.name, raws.get(f"{kind}_decimals"))
                yield replace(point, scale=factor * step)

    def _user_variable(
        self, name: str, own: VariableOptions, raws: Mapping[str, Any]
    ) -> Iterator[Point | Setting]:
        """Yield a variable that the user declared, after the setting that holds its decimals."""
        decimals: int | None = own.decimals or 0
        if own.decimals_variable is not None:
            setting = decimals_setting(name, own.decimals_variable, (name,))
            yield replace(setting, writable=own.setting and self._may_write(setting.register))
            decimals = raws.get(setting.name)
        register = variable(own.variable, own.size, self._order, own.signed)
        step, span = self._step(name, decimals), 256**own.size
        common: Any = {"unit": tidy_unit(own.unit), "description": own.description, "scale": step}
        if not own.setting:
            rollover = span if own.counter else None
            yield Point(name, register, counter=own.counter, rollover=rollover, **common)
            return
        least = -span // 2 if own.signed else 0
        yield Setting(
            name,
            register,
            convert="{} (decimals unknown)".format if name in self._unscaled else None,
            writable=self._may_write(register),
            limits=(float(least * step), float((least + span - 1) * step)),
            **common,
        )

    def _step(self, name: str, decimals: int | None) -> Fraction:
        """Return the value of the last digit. If that is unknown, list `name` as unscaled."""
        if decimals is None or decimals > MAX_DECIMALS:
            self._unscaled.append(name)
            return Fraction(1)
        return Fraction(1, 10**decimals)

    def _may_write(self, register: Register) -> bool:
        return all(register.address != never.address for never in self.never_write)


def _is_per(flow_unit: str, time_unit: str) -> bool:
    """Return whether `flow_unit` is per `time_unit`.

    This can be checked because, unlike other unit codes, time codes are the same on every model.
    """
    _, slash, stated = flow_unit.partition("/")
    # as in cfm
    return stated.strip().lower().startswith(time_unit) if slash else time_unit == "min"


def _value(device: Device, register: Register) -> Any:
    try:
        return device.read(register)
    except (Refusal, WrongLength):
        return None


def _as_text(fields: Sequence[int]) -> str:
    return "{}-{:02}-{:02} {:02}:{:02}:{:02}".format(*fields)
