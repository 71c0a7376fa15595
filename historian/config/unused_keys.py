"""Finds the keys of buses, devices, points and alarms that have no effect.

They are warnings and not mistakes, because a file of release 0.1.0 must still load.
"""

from collections.abc import Container, Iterator, Mapping
from math import inf

from historian.config.alarm_names import AlarmNames
from historian.config.model import AlarmConfig, PointConfig, named_points
from historian.config.points import instrument_alarms
from historian.config.problems import KeyPath, Place
from historian.config.schema import BusTable, ModbusDeviceTable, PointTable
from historian.model.limits import OUTER_LIMITS, SIGNS
from historian.model.messages import OFFLINE
from historian.sdk import Adapter
from historian.sdk.device_type import DeviceType, unused_options_of

_Unused = Iterator[tuple[KeyPath, str]]
"""The path of each key, and the cause with its remedy."""
_ON_TCP = "tcp:// is Modbus TCP; remove it, or use socket:// for a serial server"


def warning(table: Place, path: KeyPath, cause: str) -> str:
    return f"{'.'.join(map(str, (*table.path, *path)))}: has no effect, because {cause}"


def unused_bus_keys(bus: BusTable) -> _Unused:
    for key in ("baud", "format", "framing") if bus.port.startswith("tcp://") else ():
        if key in bus.model_fields_set:
            yield (key,), _ON_TCP


def unused_device_keys(table: ModbusDeviceTable, adapter: Adapter, bus: BusTable) -> _Unused:
    causes = {}
    if bus.port.startswith("tcp://"):
        causes["framing"] = _ON_TCP
    if not adapter.settings and type(adapter).connect is Adapter.connect:
        causes["settings_interval"] = "the device has no settings; remove it"
    if adapter.listens:
        cause = "the device sends data without a request; remove it"
        causes |= dict.fromkeys(("gap", "settings_interval"), cause)
    yield from (((key,), causes[key]) for key in causes if key in table.model_fields_set)


def unused_alarm_keys(alarms: Mapping[str, AlarmConfig], expected: Container[str]) -> _Unused:
    for name, own in alarms.items():
        if name not in expected:
            yield ("alarms", name), "the device does not have this alarm with its present options"
        elif not own.enabled:
            for key, value in (("severity", own.severity), ("delay", own.delay_seconds)):
                # The delay of `offline` also decides when `status` shows that state.
                if value is not None and (name, key) != (OFFLINE, "delay"):
                    yield ("alarms", name, key), "the alarm has enabled = false"


def unused_instrument_keys(
    adapter: DeviceType,
    tables: Mapping[str, PointTable],
    configs: Mapping[str, PointConfig],
    alarms: Mapping[str, AlarmConfig],
) -> _Unused:
    """Check a device's points, alarms and options. A key may be one that was not typed."""
    yield from ((tuple(key.split(".")), cause) for key, cause in unused_options_of(adapter).items())
    names = AlarmNames(adapter, configs)
    yield from unused_alarm_keys(alarms, set(names.expected()))
    counters = {point.name for point in adapter.points if point.counter}
    owned = instrument_alarms(named_points(adapter, {}), [*type(adapter).alarms, *adapter.alarms])
    for point, table in tables.items():
        own, instrument = configs[point], owned.get(point, [])
        limits = {key: names.limits[point, key] for key in own.limits}
        states = [
            names.states[at] for name in own.alarm_on if (at := (point, name)) in names.states
        ]
        due = [names.due[point]] if point in names.due else []
        review = [names.review(point)] if point in counters else []
        inherit = instrument if table.sets_instrument_alarms else []
        inner = [name for key, name in limits.items() if key not in OUTER_LIMITS]
        every = [*limits.values(), *states, *due, *instrument]
        for key, users, field in (
            ("severity", [*inner, *states, *due, *inherit], "severity"),
            ("delay", [*limits.values(), *states, *inherit], "delay_seconds"),
        ):
            enabled = [name for name in users if alarms.get(name, AlarmConfig()).enabled]
            if users and not enabled:
                yield ("points", point, key), f"alarms.{users[0]} has enabled = false"
            elif all(getattr(alarms.get(name), field, None) is not None for name in enabled):
                yield ("points", point, key), _alarm_key_cause(point, key, enabled, every + review)
        if not limits:
            yield ("points", point, "hysteresis"), f"{point} has no limit; add high or low"
        if not every:
            yield ("points", point, "message"), f"{point} has no limit and no alarm_on; add one"
        lowest, highest = own.valid or (-inf, inf)
        for key, level in own.limits.items():
            if level >= highest if SIGNS[key] > 0 else level <= lowest:
                cause = "a value beyond it is outside valid, and so is bad; widen valid"
                yield ("points", point, key), cause


def _alarm_key_cause(point: str, key: str, users: list[str], others: list[str]) -> str:
    if users:
        return f"alarms.{users[0]}.{key} replaces it; remove one of the two"
    if others:
        return f"it does not apply to {others[0]}; write alarms.{others[0]}.{key} on the device"
    return f"{point} has no limit and no alarm_on; add one"
