"""Checks one `[devices.NAME]` table against its adapter. `buses.py` adds the Modbus part.

A mistake in a plugin, or in a plugin's profile, marks only that device as broken.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import SecretStr

from historian.config import plugins, profiles, validation
from historian.config.alarms import NEVER_OFFLINE
from historian.config.instruments import Builder, Instrument, check_plugin_profile, is_tables
from historian.config.model import AlarmConfig, DeviceConfig
from historian.config.problems import Place, Problems
from historian.config.profiles import Profile
from historian.config.schema import (
    DeviceTable,
    ModbusDeviceTable,
    common_keys,
    keys_of,
)
from historian.model.errors import UsageError
from historian.model.messages import OFFLINE
from historian.mqtt import BrokerOptions
from historian.sdk import Adapter
from historian.sdk.device_type import DeviceType
from historian.sdk.source import Source, calculations_of, is_receiving

MAX_POINTS = 250_000


@dataclass(frozen=True)
class DeviceEntry:
    """One device's table. A part is None if it has a problem, or if the plugin is broken."""

    place: Place
    common: DeviceTable | None
    instrument: Instrument | None
    broken: str
    """Why the device's plugin cannot be used, or "" if it can."""

    def config(self) -> DeviceConfig:
        """Return the configuration that every device has. `common` and `instrument` must be set."""
        common, instrument = self.common, self.instrument
        assert common and instrument
        offline_after = instrument.alarms.get(OFFLINE, AlarmConfig()).delay_seconds
        if offline_after is None or "offline_after" in common.model_fields_set:
            offline_after = common.offline_after
        return DeviceConfig(
            name=str(self.place.path[-1]),
            adapter_name=common.adapter,
            adapter=type(instrument.adapter),
            options=instrument.options,
            label=common.label,
            interval_seconds=common.interval,
            offline_after_seconds=offline_after,
            points=instrument.points,
            measurement=instrument.measurement,
        )

    def alarms(self) -> dict[str, AlarmConfig]:
        """Return what is changed about the alarms. The delay of `offline` is in `config`."""
        alarms = dict(self.instrument.alarms) if self.instrument else {}
        if OFFLINE in alarms:
            alarms[OFFLINE] = alarms[OFFLINE]._replace(delay_seconds=None)
        return alarms


class DeviceReader:
    """Reads the devices of one file. A method that returns None has added a problem."""

    def __init__(
        self,
        folder: Path,
        problems: Problems,
        adapters: Mapping[str, type[DeviceType]] | None = None,
    ) -> None:
        """Look up a name in `adapters` first, and then among the installed adapters."""
        self._folder = folder
        self._problems = problems
        self._adapters: dict[str, type[DeviceType]] = dict(adapters or {})
        self._profiles: dict[str, Profile | None] = {}
        self._instruments: dict[str, Instrument] = {}
        self._point_count = 0

    def read(self, place: Place, table: Mapping[str, Any]) -> DeviceEntry:
        """Check a device's table as far as possible, even if some of its keys have problems."""
        kind, instrument, broken = None, None, ""
        if "profile" in table:
            table = {"adapter": profiles.GENERIC_ADAPTER, **table}
        try:
            kind = self._adapter(place / "adapter", table.get("adapter"))
        except plugins.BrokenPlugin as error:
            broken = str(error)
        is_modbus = issubclass(kind, Adapter) if kind else "bus" in table or "address" in table
        model = ModbusDeviceTable if is_modbus else DeviceTable
        shared, own = validation.split(
            table, common_keys(model, kind.options_model if kind else None)
        )
        if kind and not is_modbus:
            for key in own.keys() & common_keys(ModbusDeviceTable, kind.options_model):
                self._problems.add(place / key, "is only for Modbus devices; remove it")
                del own[key]
        common = self._common(place, model, shared, own)
        try:
            instrument = self._instrument(place, kind, model, shared, own) if kind else None
        except plugins.BrokenPlugin as error:
            broken = str(error)
        if common and instrument:
            for key, message in _timing_faults(instrument, common):
                self._problems.add(place / key, message)
        return DeviceEntry(place, common, instrument, place.hide_secrets(broken))

    def with_stand_ins(
        self, place: Place, table: Mapping[str, Any], unset: Collection[str]
    ) -> dict[str, Any] | None:
        """Fill the `unset` keys of a source's table, if only its connection depends on them.

        Return None if that is not so, or if the source refuses a stand-in. It adds no problem.
        """
        try:
            kind = plugins.load_device_type(str(table.get("adapter")))
        except (plugins.UnknownPlugin, plugins.BrokenPlugin):
            return None
        texts = dict.fromkeys(validation.keys_of_type(kind.options_model, SecretStr), "${UNSET}")
        if issubclass(kind.options_model, BrokerOptions):
            texts |= {"url": "mqtts://unset.invalid", "username": "unset", "ca_file": "unset"}
        if not (issubclass(kind, Source) and texts.keys() >= set(unset)):
            return None
        filled = {**table, **{key: texts[key] for key in unset}}
        is_valid = DeviceReader(self._folder, Problems()).read(place, filled).instrument
        return filled if is_valid else None

    def _common(
        self, place: Place, model: type[DeviceTable], shared: dict[str, Any], own: dict[str, Any]
    ) -> DeviceTable | None:
        # A misspelt key is reported, and not the required key that is missing because of it.
        required = {key for key, each in keys_of(model).items() if each.is_required()}
        missing = required - shared.keys()
        misspelt = {key: own[key] for key in own if validation.meant_key(key, missing)}
        locate = validation.within(place)
        return validation.validate(model, shared | misspelt, locate, self._problems)

    def _instrument(
        self,
        place: Place,
        kind: type[DeviceType],
        model: type[DeviceTable],
        shared: dict[str, Any],
        own: dict[str, Any],
    ) -> Instrument | None:
        name, profile_name = shared["adapter"], shared.get("profile")
        keys = own | {
            key: shared[key] for key in ("measurement", "points", "alarms") if key in shared
        }
        are_tables = all(is_tables(shared.get(key, {})) for key in ("points", "alarms"))
        if not (isinstance(profile_name, str | None) and are_tables):
            return None
        cache_key = repr((name, keys, profile_name))
        instrument = self._instruments.get(cache_key)
        if instrument is None:
            profile = self._profile(place / "profile", profile_name) if profile_name else None
            if profile_name and profile is None:
                return None
            validation.anchor_paths(kind.options_model, keys, self._folder)
            if profile and profile.file.is_from_plugin:
                check_plugin_profile(place, model, keys, profile, name, kind)
            instrument = Builder(place, model, keys, profile, self._problems).build(name, kind)
        if instrument is not None:
            self._instruments[cache_key] = instrument
            self._point_count += len(instrument.adapter.points)
            if self._point_count > MAX_POINTS:
                raise UsageError(f"{place}: over the limit of {MAX_POINTS:,} points in one file")
        return instrument

    def _adapter(self, place: Place, name: object) -> type[DeviceType] | None:
        if not isinstance(name, str):
            return None
        try:
            if name not in self._adapters:
                self._adapters[name] = plugins.load_device_type(name)
        except plugins.UnknownPlugin as error:
            is_profile = name in profiles.InstalledProfiles().names()
            remedy = f'this is a profile, not an adapter; write profile = "{name}" instead'
            self._problems.add(place, remedy if is_profile else str(error))
        return self._adapters.get(name)

    def _profile(self, place: Place, name: str) -> Profile | None:
        if name not in self._profiles and name.isprintable():
            try:
                file = profiles.find_profile(name, self._folder)
                self._profiles[name] = profiles.read_profile(name, file, self._problems)
            except UsageError as error:
                self._profiles[name] = None
                self._problems.add(place, str(error))
        return self._profiles.get(name)


def _timing_faults(instrument: Instrument, table: DeviceTable) -> Iterable[tuple[str, str]]:
    """Yield the times that contradict each other, or do not suit a device without a bus."""
    if "offline_after" in table.model_fields_set and "delay" in table.alarms.get(OFFLINE, {}):
        delay_seconds = instrument.alarms.get(OFFLINE, AlarmConfig()).delay_seconds
        if delay_seconds not in (None, table.offline_after):
            yield "offline_after", "alarms.offline.delay sets the same time; remove one of the two"
    if not isinstance(source := instrument.adapter, Source):
        return
    if not is_receiving(source) and "offline_after" in table.model_fields_set:
        yield "offline_after", NEVER_OFFLINE
    if source.is_manual and "interval" in table.model_fields_set:
        yield "interval", "entered values are not polled; write holds for how long one is valid"
    if is_receiving(source) and "interval" in table.model_fields_set:
        has_holds = "holds" in source.options_model.model_fields
        remedy = "write holds for how long one is valid" if has_holds else "remove it"
        yield "interval", f"this device sends its values by itself; {remedy}"
    if calculations_of(source) and table.interval < 0.1:
        yield "interval", 'must be at least "100ms" for calculated points'
