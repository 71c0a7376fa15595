"""Checks the calculated points against all devices, and puts them in the order of their use.

A mistake is reported at its key. A name on a device that has a mistake of its own is not checked.
"""

import ast
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

from historian.config.devices import DeviceEntry
from historian.config.inputs import KnownPoints
from historian.config.model import DeviceConfig
from historian.config.problems import Place, Problems
from historian.model.calculations import Calculation, PointName
from historian.model.errors import UsageError
from historian.model.formula_rules import Units, check_total, result_unit, same_unit, unit_conflict
from historian.model.quantities import format_duration, parse_duration
from historian.sdk.source import calculations_of

MAX_CALCULATIONS = 10_000
MAX_TERMS = 1000
"""The most counters in one total. A member that is a total counts with all of its own."""
MAX_AVERAGE_SECONDS = 31 * 86400

_MAX_SHOWN_STEPS = 8


class Calculations:
    """The calculated points of one file. `entries` has every device, or None if it was not read."""

    def __init__(self, entries: Mapping[str, DeviceEntry | None], problems: Problems) -> None:
        self._problems = problems
        self._entries = {name: entry for name, entry in entries.items() if entry}
        self._known = KnownPoints(entries)
        self._checked: dict[PointName, Calculation] = {}
        self.warnings: list[str] = []
        """What is allowed but probably not meant. Each begins with its key."""
        for count, declared in enumerate(self._declared(), 1):
            if count > MAX_CALCULATIONS:
                limit = f"over the limit of {MAX_CALCULATIONS:,} calculated points in one file"
                raise UsageError(f"{self._entries[declared.device].place}: {limit}")
            self._check(declared)
        self._ordered = self._in_order()
        self._check_terms()

    def usable(self, devices: Mapping[str, DeviceConfig]) -> dict[PointName, Calculation]:
        """Return the points of `devices` that can be calculated, each after those that it uses."""
        usable, left_out = {}, set[PointName]()
        for at, each in self._ordered.items():
            if not (device := devices.get(each.device)):
                continue
            inputs = each.inputs.values()
            unusable = [name for name in inputs if name in left_out or not self._known.get(name)]
            if unusable:
                left_out.add(at)
                cause = f"{'.'.join(unusable[0])} depends on a device that cannot be loaded"
                self.warnings.append(f"{_key(each)}: is not calculated, because {cause}")
                continue
            for name in sorted({name for name, _ in inputs} - devices.keys()):
                self.warnings.append(
                    f"{_key(each)}: uses the device {name}, which is disabled; the result is "
                    "missing whenever it needs a value from there"
                )
            self.warnings += (f"{_key(each)}.{warning}" for warning in self._unit_warnings(each))
            usable[at] = replace(
                each,
                measurement=device.measurement or device.adapter_name,
                interval_seconds=device.interval_seconds,
                valid=device.valid_range(each.point),
            )
        return usable

    def _declared(self) -> Iterator[Calculation]:
        for name, entry in self._entries.items():
            own = calculations_of(entry.instrument.adapter) if entry.instrument else {}
            yield from (replace(each, device=name) for each in own.values())

    def _place(self, each: Calculation, key: str) -> Place:
        return self._entries[each.device].place / "points" / each.point / key

    def _check(self, each: Calculation) -> None:
        for key, message in _key_faults(each):
            self._problems.add(self._place(each, key), message)
        texts = {each.kind: each.text, **({"when": each.when} if each.when else {})}
        faults = {key: self._known.formula_fault(text, each.device) for key, text in texts.items()}
        for key in filter(faults.get, faults):
            self._problems.add(self._place(each, key), faults[key])
        if any(faults.values()):
            return
        points = {name: self._known.get(at) for name, at in each.inputs.items()}
        units = self._declared_units(each)
        fixed = tuple(pair for pair in units if self._known.has_fixed_unit(each.inputs[pair[0]]))
        counters = tuple(name for name, point in points.items() if point and point.counter)
        each = replace(each, input_units=fixed, members=counters if each.kind == "total" else ())
        self._checked[each.device, each.point] = each
        try:
            if each.kind == "total" and all(points.values()):
                check_total(each.formula, counters)
        except ValueError as error:
            self._problems.add(self._place(each, "total"), str(error))
        for key, text in texts.items():
            if conflict := unit_conflict(text, units):
                self._problems.add(self._place(each, key), conflict)

    def _declared_units(self, each: Calculation) -> Units:
        points = ((name, self._known.get(at)) for name, at in each.inputs.items())
        return tuple((name, point.unit) for name, point in points if point)

    def _in_order(self) -> dict[PointName, Calculation]:
        """Report each cycle, and return the other points."""
        points = dict(self._checked)
        while True:
            sorter = TopologicalSorter({at: each.inputs.values() for at, each in points.items()})
            try:
                return {at: points[at] for at in sorter.static_order() if at in points}
            except CycleError as error:
                cycle: list[PointName] = error.args[1][::-1]
            first, steps = points[cycle[0]], [".".join(at) for at in cycle]
            if len(steps) > _MAX_SHOWN_STEPS:
                steps[4:-3] = [f"({len(steps) - 7:,} more)"]
            in_text = any(first.inputs[name] == cycle[1] for name in first.formula.names)
            self._problems.add(
                self._place(first, first.kind if in_text else "when"),
                f"depends on itself: {' -> '.join(steps)}; remove one of these uses",
            )
            for at in cycle[1:]:
                del points[at]

    def _check_terms(self) -> None:
        terms: dict[PointName, int] = {}
        for at, each in self._ordered.items():
            count = sum(terms.get(each.inputs[name], 1) for name in each.members)
            if count > MAX_TERMS:
                message = f"over the limit of {MAX_TERMS:,} counters, with those of its totals"
                self._problems.add(self._place(each, "total"), message)
            elif count:
                terms[at] = count

    def _unit_warnings(self, each: Calculation) -> Iterator[str]:
        """Yield the key and the text of each warning about the unit of the result."""
        unit = result_unit(each.formula, self._declared_units(each))
        if each.kind == "integrate":
            name = each.formula.name_of(each.formula.tree)
            if name and (point := self._known.get(each.inputs[name])) and point.counter:
                yield f"integrate: {name} is a counter, not a rate; you probably need total"
            # A true condition adds one hour per hour, if the point's unit is h.
            is_condition = isinstance(each.formula.tree, ast.Compare | ast.BoolOp)
            typed = f"{each.unit}/{each.unit}" if is_condition else unit
            rate = re.fullmatch(r"(.*?) */ *(s|min|h|d)", typed)
            if rate and parse_duration(f"1{rate[2]}") != each.per_seconds:
                yield f'per: the unit {unit or each.unit} probably needs per = "1{rate[2]}"'
                return
            unit = rate[1] if rate else ""
        # A difference of temperatures in °C is rightly given in K.
        is_known = unit and each.kind != "count" and each.unit not in ("", "K")
        if is_known and not same_unit(unit, each.unit):
            yield (
                f"unit: is {each.unit}, but the result is in {unit}; no unit is converted, so "
                "correct the unit, or multiply by a factor"
            )


def _key(each: Calculation) -> str:
    return f"devices.{each.device}.points.{each.point}"


def _key_faults(each: Calculation) -> Iterator[tuple[str, str]]:
    """Yield each key that is missing, or that has no effect on this kind of point."""
    if each.kind == "integrate" and not each.per_seconds:
        advice = 'per = "1h" for a rate per hour or for run hours, and "1s" for a rate per second'
        yield "per", f"missing; write {advice}"
    if each.kind != "integrate" and each.per_seconds:
        yield "per", "is only for integrate; remove it"
    if each.kind != "formula" and each.when:
        advice = "A and CONDITION" if each.kind == "count" else "A if CONDITION else 0"
        yield "when", f'is only for formula; write {each.kind} = "{advice}"'
    if each.kind != "formula" and each.average_seconds:
        yield "average", "is only for formula; remove it"
    if each.average_seconds > MAX_AVERAGE_SECONDS:
        yield "average", f"is over the limit of {format_duration(MAX_AVERAGE_SECONDS)}"
