"""Reads the tables `[devices.NAME.alarms.ALARM]` and `[alarms.ALARM]`.

They set the severity and the delay of any alarm, or disable it.
"""

from collections.abc import Callable, Collection, Mapping
from typing import Any

from historian.config import validation
from historian.config.alarm_names import AlarmNames, collector_alarms
from historian.config.model import AlarmConfig, PointConfig, named_points
from historian.config.points import instrument_alarms
from historian.config.problems import Problems
from historian.config.schema import AlarmTable, PointTable
from historian.model.limits import SIGNS
from historian.model.messages import OFFLINE
from historian.model.names import suggest
from historian.sdk.device_type import DeviceType

NEVER_OFFLINE = "this device has no instrument, so it is never offline; remove it"


def read_alarms(
    tables: Mapping[str, Any],
    known: Collection[str],
    locate: validation.Locate,
    problems: Problems,
    advice: Callable[[str], str],
) -> dict[str, AlarmConfig]:
    """Read the tables below `alarms`. `advice` may explain a name that is not `known`."""

    def below(name: str) -> validation.Locate:
        return lambda path: locate(("alarms", name, *path))

    alarms = {}
    for name, keys in tables.items():
        if not isinstance(keys, dict):
            continue  # The model of the enclosing table reports this.
        if name not in known:
            problems.add(below(name)(()), advice(name) or f"no such alarm; {suggest(name, known)}")
        elif table := validation.validate(AlarmTable, keys, below(name), problems):
            alarms[name] = AlarmConfig(table.severity, table.delay, table.enabled)
    return alarms


def collector_advice(devices: Collection[str], name: str) -> str:
    if name == OFFLINE or name in devices:
        return "this table is for the collector's alarms; write [devices.NAME.alarms.ALARM]"
    return ""


def read_device_alarms(
    tables: Mapping[str, Any],
    adapter: DeviceType,
    configs: Mapping[str, PointConfig],
    locate: validation.Locate,
    problems: Problems,
) -> dict[str, AlarmConfig]:
    def advice(name: str) -> str:
        if name in collector_alarms((), ()):
            return f"this is an alarm of the collector; write [alarms.{name}]"
        limits = {
            f"{each.name}_{key}": (each.name, key) for each in adapter.points for key in SIGNS
        }
        if name in limits:
            return "no such alarm, because the point {} has no {}".format(*limits[name])
        return NEVER_OFFLINE if name == OFFLINE else ""

    known = AlarmNames(adapter, configs).possible() if tables else ()
    return read_alarms(tables, known, locate, problems, advice)


def with_point_keys(
    alarms: Mapping[str, AlarmConfig], adapter: DeviceType, tables: Mapping[str, PointTable]
) -> dict[str, AlarmConfig]:
    """Give the instrument's alarms the `severity` and `delay` of the point that they belong to.

    On a point with a limit or `alarm_on`, those keys are only for the alarms of the user.
    """
    merged, declared = dict(alarms), [*type(adapter).alarms, *adapter.alarms]
    tables = {name: each for name, each in tables.items() if each.sets_instrument_alarms}
    owned = instrument_alarms(named_points(adapter, {}), declared) if tables else {}
    for point, table in tables.items():
        for name in owned.get(point, ()):
            own, typed = merged.get(name, AlarmConfig()), table.model_fields_set
            if own.severity is None and "severity" in typed:
                own = own._replace(severity=table.severity)
            if own.delay_seconds is None and "delay" in typed:
                own = own._replace(delay_seconds=table.delay)
            merged[name] = own
    return merged
