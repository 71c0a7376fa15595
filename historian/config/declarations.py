"""Checks an adapter's declarations, including those that come from the user's configuration.

A declaration of the wrong type is reported as a `Fault`, and does not raise an exception.
"""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, get_args

from historian.config.plugins import PLUGIN_FAILURES
from historian.modbus.codec import Register
from historian.model import names
from historian.model.events import Severity
from historian.model.formulas import parse_formula
from historian.sdk import Adapter, Alarm, Job, Point, Setting, Source, Table
from historian.sdk.adapter import allowed_line_of
from historian.sdk.device_type import DeviceType
from historian.sdk.source import is_receiving

_LINE_VALUES = {"baud": r"[1-9]\d*", "format": "'[78][NEO][12]'", "framing": "'(rtu|ascii)'"}


class Fault(NamedTuple):
    """A mistake in an adapter's declarations."""

    kind: str
    name: str
    message: str

    def __str__(self) -> str:
        return f"{self.kind} {self.name!r}: {self.message}"


def declaration_faults(adapter: DeviceType, name: str = "") -> list[Fault]:
    """Return all mistakes in an instance's declarations. `name` is the name of its entry point."""
    try:
        return _declaration_faults(adapter, name)
    except PLUGIN_FAILURES as error:
        cause = f"contains a value of the wrong type ({type(error).__name__}: {error})"
        return [Fault("class", type(adapter).__name__, cause)]


def _declaration_faults(adapter: DeviceType, name: str) -> list[Fault]:
    declared: dict[type, tuple[Sequence[Any], Callable[[str], str]]] = {
        Point: (adapter.points, names.field_fault),
        Setting: (adapter.settings, names.name_fault),
        Alarm: (adapter.alarms, names.name_fault),
        Job: (adapter.jobs, names.name_fault),
        Table: (adapter.tables, names.name_fault),
    }
    faults: list[Fault] = []
    for kind, (items, rule) in declared.items():
        word = kind.__name__.lower()
        if not isinstance(items, Sequence) or not all(isinstance(each, kind) for each in items):
            return [Fault("attribute", f"{word}s", f"must be a tuple of {kind.__name__}")]
        faults += _name_faults(word, [each.name for each in items], rule)
    if malformed := [each for items, _ in declared.values() for each in _shape_faults(items)]:
        return faults + malformed
    faults += _point_faults(adapter.points)
    faults += _reference_faults(adapter)
    faults += _attribute_faults(adapter, name)
    faults += _other_faults(adapter)
    faults += _source_faults(adapter) if isinstance(adapter, Source) else ()
    return faults


def _name_faults(kind: str, given: Sequence[str], rule: Callable[[str], str]) -> Iterator[Fault]:
    for name, count in Counter(given).items():
        if fault := rule(name) or (count > 1 and "the name is taken; choose another"):
            yield Fault(kind, name, fault)


def _shape_faults(items: Sequence[Any]) -> Iterator[Fault]:
    """Find a tuple that lacks its comma, or an address in place of a `Register`."""
    for each in items:
        kind = type(each).__name__.lower()
        for field in ("invalid", "spoils", "about", "scales", "points", "columns"):
            value = getattr(each, field, ())
            if isinstance(value, str | int | float):
                yield Fault(kind, each.name, f"{field} must be a tuple: write ({value!r},)")
        if not isinstance(register := getattr(each, "register", None), Register | None):
            yield Fault(kind, each.name, f"its register must be a Register, not {register!r}")


def _point_faults(points: Sequence[Point]) -> Iterator[Fault]:
    for point in points:
        name, register = point.name, point.register
        if not (point.scale and math.isfinite(point.scale) and math.isfinite(point.offset)):
            yield Fault("point", name, "scale and offset must be finite, and scale must not be 0")
        if point.counter not in (False, True, "net"):
            yield Fault("point", name, 'counter must be False, True or "net"')
        if register and register.type in ("text", "bytes") and point.convert is None:
            yield Fault("point", name, "a point cannot be text; make it a setting")
        if point.rollover is not None and not (point.counter and point.rollover > 1):
            yield Fault("point", name, "rollover is only for counters, and must be at least 2")
        if point.companion is not None and (not point.counter or point.companion == name):
            yield Fault("point", name, "companion is for counters, and must name another counter")
        if point.interval_seconds is not None and not (
            point.registers and point.interval_seconds >= 0
        ):
            yield Fault("point", name, "an interval needs a register, and must not be negative")
        if fault := _parts_fault(point):
            yield Fault("point", name, fault)


def _parts_fault(point: Point) -> str:
    """Return what is wrong with a point's exponent, formula or parts, or "" if nothing is."""
    if point.exponent and not (point.register and point.exponent.is_integer):
        return "an exponent must be an integer, and the point needs a register of its own"
    if not (point.formula or point.parts):
        return ""
    if point.register or not (point.formula and point.parts):
        return "a point has either a register, or a formula with parts"
    declared = [part.name for part in point.parts]
    if len(set(declared)) < len(declared) or any(
        part.registers != (part.register,) for part in point.parts
    ):
        return "each part needs its own name and exactly one register"
    if fault := next(_point_faults(point.parts), None):
        return f"part {fault.name}: {fault.message}"
    try:
        used = parse_formula(point.formula).names
    except ValueError as error:
        return f"the formula {error}"
    if unknown := [name for name in used if name not in declared]:
        remedy = names.suggest(unknown[0], declared)
        return f'the formula has "{unknown[0]}", which is not a part; {remedy}'
    if unused := [name for name in declared if name not in used]:
        return f'the formula does not use the part "{unused[0]}"; use it or remove it'
    return ""


def _reference_faults(adapter: DeviceType) -> Iterator[Fault]:
    """Find references to names that are not declared.

    The options may have removed some of the class's points, so a reference to those is allowed.
    """
    own = {point.name for point in adapter.points}
    points = own | _class_names(adapter, "points")
    both = points | _class_names(adapter, "settings") | {each.name for each in adapter.settings}
    references = [
        *(("alarm", each.name, (*each.spoils, *each.about), points) for each in adapter.alarms),
        *(("alarm", each.name, (each.point,), points) for each in adapter.alarms if each.point),
        *(("point", p.name, (p.companion,), points) for p in adapter.points if p.companion),
        *(("job", each.name, each.points, points) for each in adapter.jobs),
        *(("setting", each.name, each.scales, both) for each in adapter.settings),
    ]
    for kind, name, targets, known in references:
        if unknown := [target for target in targets if target not in known]:
            yield Fault(kind, name, f"names {', '.join(unknown)}, which is not declared")
    for setting in adapter.settings:
        if setting.name in own:
            yield Fault("setting", setting.name, "a point has this name; choose another")


def _class_names(adapter: DeviceType, attribute: str) -> set[str]:
    declared = getattr(type(adapter), attribute)
    return {each.name for each in declared} if isinstance(declared, Sequence) else set()


def _attribute_faults(adapter: DeviceType, name: str) -> Iterator[Fault]:
    if measurement := adapter.measurement or name:
        yield from _name_faults("measurement", [measurement], names.measurement_fault)
    if not isinstance(adapter, Adapter):
        return
    if not (adapter.timeout_seconds > 0 and adapter.gap_seconds >= 0):
        yield Fault("attribute", "timeout_seconds", "must be above 0, and gap_seconds at least 0")
    if not 0 <= adapter.addresses[0] <= adapter.addresses[-1] <= 255:
        yield Fault("attribute", "addresses", "must be a range within 0 to 255")
    if adapter.read_limits.max_registers < 1:
        yield Fault("attribute", "read_limits", "must allow at least one register")
    for key, values in allowed_line_of(adapter).items():
        if not (
            isinstance(values, Sequence)
            and all(re.fullmatch(_LINE_VALUES[key], repr(each)) for each in values)
        ):
            yield Fault("attribute", f"{key}s", f"must be a tuple of values for a bus's {key}")


def _source_faults(source: Source) -> Iterator[Fault]:
    if is_receiving(source) and type(source).run is Source.run:
        yield Fault("class", type(source).__name__, "needs a method run(self, sink)")
    for attribute in ("settings", "jobs", "tables"):
        if getattr(source, attribute):
            yield Fault("attribute", attribute, "is only for an Adapter")
    for point in source.points:
        if point.registers or point.convert:
            yield Fault("point", point.name, "in a Source, it cannot have a register or convert")
        if point.hold_seconds is not None and not 0 < point.hold_seconds < math.inf:
            yield Fault("point", point.name, "hold_seconds must be above 0")


def _other_faults(adapter: DeviceType) -> Iterator[Fault]:
    for setting in adapter.settings:
        if setting.writable and setting.name == "clock":
            yield Fault("setting", "clock", "the name is reserved in allow_writes; choose another")
        if setting.interval_seconds is not None and not setting.interval_seconds > 0:
            yield Fault("setting", setting.name, "its interval must be above 0")
    for alarm in adapter.alarms:
        if alarm.severity not in get_args(Severity):
            yield Fault("alarm", alarm.name, f"severity must be {' or '.join(get_args(Severity))}")
    for job in adapter.jobs:
        if not job.every_seconds > 0:
            yield Fault("job", job.name, "its interval must be above 0")
    for table in adapter.tables:
        if not (table.every_seconds > 0 and table.columns):
            yield Fault("table", table.name, "needs columns, and an interval above 0")
        for fault in _name_faults("column", table.columns, names.field_fault):
            yield Fault("table", table.name, str(fault))
