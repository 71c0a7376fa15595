"""Builds a device's adapter, points and alarms from its table and its profile.

A mistake by the user is reported at its key, in the configuration or in the profile.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from pydantic import SecretStr

from historian.config import plugins, profiles, validation
from historian.config.alarms import read_device_alarms, with_point_keys
from historian.config.declarations import Fault, declaration_faults
from historian.config.model import AlarmConfig, PointConfig
from historian.config.point_faults import point_table_faults
from historian.config.points import point_config
from historian.config.problems import KeyPath, Place, Problems
from historian.config.profiles import Profile
from historian.config.schema import (
    DeviceTable,
    ModbusDeviceTable,
    PointTable,
    common_keys,
    keys_of,
    model_at,
)
from historian.config.unused_keys import unused_instrument_keys
from historian.model import names
from historian.model.errors import UsageError
from historian.sdk import Options
from historian.sdk.device_type import DeviceType
from historian.sdk.source import Source

MAX_DEVICE_POINTS = 10_000

_Tables = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Instrument:
    """The result of a device's adapter, options and points.

    Identical devices share one instance.
    """

    adapter: DeviceType
    options: Options
    points: Mapping[str, PointConfig]
    measurement: str
    alarms: Mapping[str, AlarmConfig]
    unused_keys: Mapping[KeyPath, str]
    """The user's keys that have no effect, each with the cause."""
    profile: Profile | None


def profile_instrument(profile: Profile) -> Instrument:
    """Return what a device has that names only this profile. Raises UsageError or BrokenPlugin."""
    name, problems = profiles.GENERIC_ADAPTER, Problems()
    builder = Builder(profile.top, ModbusDeviceTable, {}, profile, problems)
    instrument = builder.build(name, plugins.load_adapter(name))
    problems.raise_any()
    assert instrument
    return instrument


def check_plugin_profile(
    place: Place,
    model: type[DeviceTable],
    keys: Mapping[str, Any],
    profile: Profile,
    name: str,
    kind: type[DeviceType],
) -> None:
    """Raise BrokenPlugin if the profile has a mistake that the device's keys do not correct."""

    def mistakes(place: Place, keys: Mapping[str, Any]) -> str:
        try:
            Builder(place, model, keys, profile, problems := Problems()).build(name, kind)
            problems.raise_any()
        except UsageError as error:
            return str(error)
        return ""

    if mistakes(place, keys) and (message := mistakes(profile.top, {})):
        raise profile.file.fault(profile.name, message)


class Builder:
    """Builds one `Instrument`, and locates each problem in the device's table or in its profile."""

    def __init__(
        self,
        place: Place,
        model: type[DeviceTable],
        keys: Mapping[str, Any],
        profile: Profile | None,
        problems: Problems,
    ) -> None:
        """`keys` has the device's points, alarms, measurement and options for the adapter."""
        self._place, self._model, self._keys, self._problems = place, model, keys, problems
        self._profile = profile
        self._inherited: dict[str, Any] = {"points": {}}
        if profile:
            self._inherited = {**profile.options, "points": profile.table.points}
        self._points: _Tables = {}
        self._has_invalid_point = False

    def build(self, name: str, kind: type[DeviceType]) -> Instrument | None:
        own = self._inherited_options(kind.options_model) | dict(self._keys)
        del own["points"]
        core_keys = common_keys(self._model, kind.options_model)
        typed_measurement = own.pop("measurement", None) if "measurement" in core_keys else None
        alarm_tables = self._merge_alarms(own) if "alarms" in core_keys else {}
        self._merge_points(kind.options_model)
        if len(self._points) > MAX_DEVICE_POINTS:
            self._add(("points",), f"over the limit of {MAX_DEVICE_POINTS:,} points on a device")
            return None
        common, defined = self._split_points(kind)
        if defined:
            own["points"] = defined
        measurement = self._measurement(typed_measurement)
        other_keys = partial(self._common_keys_at, kind.options_model)
        options = read_options(kind.options_model, own, self._locate, self._problems, other_keys)
        if options is None:
            return None
        try:
            adapter = kind(options)
            if measurement:
                adapter.measurement = measurement
        except ValueError as error:
            # A message that begins like "points.flow: " is shown at that key.
            keys, _, message = str(error).partition(": ")
            path = tuple(keys.split("."))
            self._add(*((path, message) if message and path[0] in own else ((), str(error))))
            return None
        except plugins.PLUGIN_FAILURES as error:
            raise crashed(error) from None
        for fault in declaration_faults(adapter, name):
            self._report_fault(fault, own)
        for where, message in point_table_faults(adapter, common, defined):
            self._add(("points", *where), message)
        configs = {point: point_config(table) for point, table in common.items()}
        if self._has_invalid_point:
            alarm_tables = {}  # The names of that point's alarms are not known.
        alarms = read_device_alarms(alarm_tables, adapter, configs, self._locate, self._problems)
        unused = unused_instrument_keys(adapter, common, configs, alarms)
        own_unused = {path: cause for path, cause in unused if self._is_users(path)}
        alarms = with_point_keys(alarms, adapter, common)
        return Instrument(adapter, options, configs, measurement, alarms, own_unused, self._profile)

    def _merge_alarms(self, own: dict[str, Any]) -> _Tables:
        """Take the alarms out of `own`. The device's keys replace those of the profile."""
        own.pop("alarms", None)
        if not is_tables(inherited := self._inherited.get("alarms", {})):
            self._add(("alarms",), "write tables such as [alarms.NAME]")
            return {}
        tables: _Tables = profiles.merged(inherited, self._keys.get("alarms", inherited))
        return tables

    def _is_users(self, path: KeyPath) -> bool:
        """Return whether a key is set in the device's table, or in a profile of the user."""
        is_own_profile = self._profile and not self._profile.file.package
        tables = (self._keys, self._inherited) if is_own_profile else (self._keys,)
        return any(_depth(table, path) == len(path) for table in tables)

    def _inherited_options(self, model: type[Options]) -> dict[str, Any]:
        options = dict(self._inherited)
        if self._profile:
            validation.anchor_paths(model, options, self._profile.file.path.parent)
        return options

    def _merge_points(self, model: type[Options]) -> None:
        # A table that is a plugin's own option is replaced as a whole, as in release 0.1.0.
        nested = {"parts", *common_keys(PointTable, model_at(model, ("points", "any")))}
        self._points = dict(self._inherited["points"])
        for name, keys in self._keys.get("points", {}).items():
            base = self._points.get(name, {})
            self._points[name] = base | {
                key: profiles.merged(base.get(key), value) if key in nested else value
                for key, value in keys.items()
            }

    def _measurement(self, name: object) -> str:
        if name is None:
            return ""
        fault = (
            names.measurement_fault(name) if isinstance(name, str) else "write a name, in quotes"
        )
        if fault:
            self._add(("measurement",), fault)
        return "" if fault else str(name)

    def _split_points(self, kind: type[DeviceType]) -> tuple[dict[str, PointTable], _Tables]:
        """Split the points' keys into the common options and the definitions for the adapter."""
        common, defined, model = {}, {}, kind.options_model
        definable, point_model = "points" in model.model_fields, model_at(model, ("points", "any"))
        core_keys = common_keys(PointTable, point_model)
        # If a source has no points of its own, even a table with only common keys defines one.
        all_define = definable and issubclass(kind, Source) and not kind.points
        for name, keys in self._points.items():
            shared = {key: keys[key] for key in keys if key in core_keys or not definable}
            if all_define or len(shared) < len(keys):
                defined[name] = {key: keys[key] for key in keys if key not in shared}
            if keys and not shared:
                continue
            if table := validation.validate(PointTable, shared, self._in(name), self._problems):
                common[name] = table
            self._has_invalid_point |= table is None
        return common, defined

    def _report_fault(self, fault: Fault, own: Mapping[str, Any]) -> None:
        """Report a fault as the user's if the user gave the name, or else as the plugin's."""
        key = {"point": "points", "setting": "points", "table": "tables"}.get(fault.kind, "")
        if isinstance(own.get(key), dict) and fault.name in own[key]:
            self._add((key, fault.name), fault.message)
        elif own.get(fault.kind) == fault.name:
            self._add((fault.kind,), fault.message)
        else:
            raise plugins.BrokenPlugin(f"the adapter is faulty; tell its author: {fault}")

    def _common_keys_at(self, model: type[Options], path: KeyPath) -> Iterable[str]:
        if len(path) == 2 and path[0] == "points":
            return PointTable.model_fields
        # A key such as `notes` is suggested only for a mistake in the profile.
        has_unknown_key = self._profile and self._profile.options.keys() - keys_of(model).keys()
        profile_keys = keys_of(profiles.ProfileTable) if has_unknown_key else {}
        return () if path else [*self._model.model_fields, *profile_keys]

    def _add(self, path: KeyPath, message: str) -> None:
        self._problems.add(self._locate(path), message)

    def _in(self, point: str) -> validation.Locate:
        return lambda path: self._locate(("points", point, *path))

    def _locate(self, path: KeyPath) -> Place:
        if self._profile and path != ("points",):
            inherited, own = _depth(self._inherited, path), _depth(self._keys, path)
            if inherited > own and (inherited > 1 or path[0] != "points"):
                return validation.within(self._profile.top)(path)
        return validation.within(self._place)(path)


def read_options(
    model: type[Options],
    table: Mapping[str, Any],
    locate: validation.Locate,
    problems: Problems,
    other_keys: validation.OtherKeys,
) -> Options | None:
    """Validate a plugin's own keys. Raises BrokenPlugin if one of its validators crashes."""
    for key in validation.keys_of_type(model, SecretStr):
        if isinstance(table.get(key), str):
            locate(()).note_secret(table[key])
    try:
        return validation.validate(model, table, locate, problems, other_keys)
    except UsageError:
        raise
    except plugins.PLUGIN_FAILURES as error:
        raise crashed(error) from None


def crashed(error: BaseException) -> plugins.BrokenPlugin:
    """Return the error for a plugin that raised an unexpected exception."""
    cause = f"{type(error).__name__}: {error}"
    return plugins.BrokenPlugin(f"the plugin failed to start ({cause}); tell its author")


def _depth(table: Any, path: KeyPath) -> int:
    """Return how many keys at the start of `path` exist in nested tables."""
    for depth, key in enumerate(path):
        if not (isinstance(table, dict) and key in table):
            return depth
        table = table[key]
    return len(path)


def is_tables(value: object) -> bool:
    return isinstance(value, dict) and all(isinstance(each, dict) for each in value.values())
