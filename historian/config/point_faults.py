"""Checks the keys that every point has against an adapter's declarations.

Among other mistakes, it refuses a key that could show a wrong name, and an alarm on a state that
could never be raised.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from fractions import Fraction

from historian.config.model import PointConfig, named_points
from historian.config.points import StateRule, point_config, state_rules
from historian.config.schema import PointTable
from historian.model.limits import limit_alarm_name, limit_words
from historian.model.messages import OFFLINE
from historian.model.names import name_fault, suggest
from historian.sdk import Alarm, Point, Register, Setting
from historian.sdk.device_type import DeviceType
from historian.sdk.source import Source, calculations_of

_Faults = Iterator[tuple[str, str]]
"""The key and the message of each mistake."""


def point_table_faults(
    adapter: DeviceType, tables: Mapping[str, PointTable], defined: Collection[str]
) -> Iterator[tuple[tuple[str, ...], str]]:
    """Yield the path below `points` and the message of each mistake.

    `defined` names the tables that also have keys for the adapter.
    """
    configs = {name: point_config(table) for name, table in tables.items()}
    points = {point.name: point for point in named_points(adapter, configs)}
    settings = {setting.name: setting for setting in adapter.settings}
    for name, table in tables.items():
        if name in points:
            point = points[name]
            faults = [
                *_source_faults(adapter, point, table),
                *_counter_faults(point, table),
                *_state_faults(point, configs[name], points),
            ]
            yield from (((name, key), message) for key, message in faults)
        elif name in settings and table.model_fields_set == {"states"}:
            faults = list(_setting_faults(settings[name], table.states))
            yield from (((name, key), message) for key, message in faults)
        elif name in defined or name in settings:
            keys = ", ".join(sorted(table.model_fields_set - {"states"})) or "this table"
            yield (name,), f"this is a setting, not a point; remove {keys}"
        elif name.endswith("_delta"):
            yield (name,), "a counter's _delta takes no options; remove them"
        else:
            yield (name,), f"no such point; {suggest(name, points)}"
    for rule, message in _alarm_name_faults(list(points.values()), adapter.alarms, configs):
        yield (rule.point, "alarm_on" if rule.raises_alarm else "spoils"), message


def _source_faults(adapter: DeviceType, point: Point, table: PointTable) -> _Faults:
    """Yield the keys that would have no effect on a point of a device without a bus."""
    if not isinstance(adapter, Source):
        return
    causes = {}
    if adapter.is_manual:
        causes["deadband"] = "every entered value is stored; remove deadband"
        causes["spoils"] = "an entered value does not make others bad; remove spoils"
    elif each := calculations_of(adapter).get(point.name):
        causes["spoils"] = "is not for calculated points; give the other points a when"
        for key in ("rollover", "max_rate", "resets", "valid") if point.counter else ():
            causes[key] = f"has no effect on a point with {each.kind}; set it on an input instead"
    else:
        causes["deadband"] = "every value is stored, because each starts a hold time; remove it"
    yield from (cause for cause in causes.items() if cause[0] in table.model_fields_set)


def _counter_faults(point: Point, table: PointTable) -> _Faults:
    if point.counter and table.deadband is not None:
        yield "deadband", "a counter is stored at every poll; remove deadband"
    for key in ("rollover", "max_rate", "resets"):
        if not point.counter and key in table.model_fields_set:
            yield key, f"is only for counters, and {point.name} is not one; remove it"
    if point.counter == "net" and table.resets:
        yield "resets", "a net total may fall, so a reset cannot be detected; remove resets"
    register = None if point.convert else point.register
    if register and register.is_integer and (table.rollover or 0) > (most := register.modulus):
        yield "rollover", f"is in raw counts, so at most {most} for this point"


def _state_faults(point: Point, own: PointConfig, points: Collection[str]) -> _Faults:
    """Check one point, which must have all its names. `points` are the device's points."""
    keys = [key for key in ("states", "flags", "alarm_on", "spoils") if getattr(own, key)]
    if keys and point.counter:
        yield keys[0], f"a counter holds a total, not a code; remove {' and '.join(keys)}"
    elif keys:
        yield from _code_faults(point, own)
        yield from _reference_faults(point, own, points)


def _setting_faults(setting: Setting, states: Mapping[int, str]) -> _Faults:
    """Check the states that become the choices of a setting."""
    register = setting.register
    if setting.choices or setting.limits or setting.convert:
        yield "states", "the adapter decides the values of this setting; remove states"
    elif not register.is_integer or (setting.scale, setting.offset) != (1, 0):
        yield "states", "a setting with states needs an integer type, and no scale or offset"
    elif len({name.casefold() for name in states.values()}) < len(states):
        yield "states", "a setting is written by the name of a code; give each code its own name"
    else:
        yield from _range_faults(states, register.raws[0], register.raws[-1])


def _alarm_name_faults(
    points: Sequence[Point], alarms: Sequence[Alarm], configs: Mapping[str, PointConfig]
) -> Iterator[tuple[StateRule, str]]:
    """Yield each rule whose name, POINT_STATE, is too long or already has another meaning."""
    taken = dict.fromkeys([OFFLINE, *(each.name for each in alarms)], "an alarm of the adapter")
    declared = set(taken)
    for point in points:
        own = configs.get(point.name, PointConfig())
        for key in own.limits:
            name = limit_alarm_name(point.name, key, declared)
            taken[name] = f"the {limit_words(key)} of {point.name}"
        if point.counter:
            taken[f"{point.name}_review"] = f"the doubtful steps of {point.name}"
    for rule in state_rules(points, configs):
        name = rule.alarm.name
        if name_fault(name):
            yield (
                rule,
                f"{name} is too long for the name of an alarm; shorten the point's name",
            )
        elif name in taken:
            cause = f'"{rule.state}" would get the name {name}, which is used for {taken[name]}'
            yield rule, f"{cause}; rename the state"
        taken[name] = f'"{rule.state}" of {rule.point}'


def _code_faults(point: Point, own: PointConfig) -> _Faults:
    register = None if point.convert or point.exponent else point.register
    raws = register.raws if register and register.is_integer else None
    if raws:
        scale, offset = Fraction(str(point.scale)), Fraction(str(point.offset))
        yield from _range_faults(own.states, *sorted(raws[at] * scale + offset for at in (0, -1)))
    if own.flags and (point.exponent or (point.scale, point.offset) != (1, 0)):
        yield "flags", "scaling would change the bits of a status word; remove it, or remove flags"
    elif own.flags and register and not _keeps_bits(register):
        cause = "this type changes the bits of a status word"
        yield "flags", f"{cause}; use an unsigned type such as uint16, or remove flags"
    elif own.flags and raws and max(own.flags) > (top := (raws[-1] - raws[0]).bit_length() - 1):
        cause = f"the value has no bit {max(own.flags)}"
        yield "flags", f"{cause}; write the bit's number from 0 to {top}, not its mask"
    if (own.deadband or 0) > 1:
        yield "deadband", "a change of state would not be stored; write 1, or remove deadband"


def _keeps_bits(register: Register) -> bool:
    """Return whether the value shows exactly the bits that the instrument has set."""
    lowest = register.raws[0] if register.is_integer else 0
    return not register.has_digits and lowest in (0, -(2**15), -(2**31), -(2**63))


def _range_faults(
    states: Mapping[int, str], lowest: float | Fraction, highest: float | Fraction
) -> _Faults:
    if outside := [code for code in states if not lowest <= code <= highest]:
        cause = f"the value is never {outside[0]}"
        ends = f"from {float(lowest):.15g} to {float(highest):.15g}"
        yield "states", f"{cause}, because it is {ends}; correct the code or the type"


def _reference_faults(point: Point, own: PointConfig, points: Collection[str]) -> _Faults:
    known = dict.fromkeys([*point.states.values(), *point.flags.values()])
    for key, used in (("alarm_on", own.alarm_on), ("spoils", own.spoils)):
        for name in used:
            if not known:
                yield key, f'{point.name} has no states or flags; add one with the name "{name}"'
            elif name not in known:
                yield key, f'{point.name} has no state or flag "{name}"; {suggest(name, known)}'
    is_raw = not (point.convert or point.exponent) and (point.scale, point.offset) == (1, 0)
    for rule in state_rules([point], {point.name: own}):
        key = "alarm_on" if rule.raises_alarm else "spoils"
        cause = f'"{rule.state}" is never present, because its code is'
        for code in rule.codes:
            if is_raw and code in point.invalid:
                yield key, f"{cause} listed under invalid; remove {code} there"
            elif own.valid and not own.valid[0] <= code <= own.valid[1]:
                yield key, f"{cause} outside valid; widen valid to include {code}"
    for target in dict.fromkeys(each for targets in own.spoils.values() for each in targets):
        if target == point.name:
            yield "spoils", "a point cannot make itself bad; list other points only"
        elif target not in points:
            yield "spoils", f'the device has no point "{target}"; {suggest(target, points)}'
