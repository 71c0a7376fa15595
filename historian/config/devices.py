"""Resolves one `[devices.NAME]` table against its adapter and its bus."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from pydantic import SecretStr

from historian.config import document, plugins, validation
from historian.config.declarations import Fault, declaration_faults
from historian.config.model import DeviceConfig, PointConfig
from historian.config.problems import KeyPath, Place, Problems, SourceText
from historian.config.schema import (
    BusTable,
    DeviceTable,
    PointTable,
    ProfileTable,
    keys_of,
    model_at,
)
from historian.config.timing import needed_gap_seconds
from historian.model import names
from historian.model.errors import UsageError
from historian.model.textfile import read_text
from historian.sdk import Adapter, Options, Point

MAX_DEVICE_POINTS = 10_000
MAX_POINTS = 250_000

_Tables = dict[str, dict[str, Any]]
_POINT_KEYS = frozenset(PointTable.model_fields)
_TCP_ADDRESSES = (0, 255)


@dataclass(frozen=True)
class Instrument:
    """What follows from a device's adapter, options and points. Devices that are alike share it."""

    adapter: Adapter
    options: Options
    points: Mapping[str, PointConfig]
    measurement: str = ""


class DeviceReader:
    """Reads the devices of one file. A method that returns None has added a problem."""

    def __init__(
        self, folder: Path, problems: Problems, adapters: Mapping[str, type[Adapter]] | None = None
    ) -> None:
        """`adapters` are found by name before the installed ones."""
        self._folder = folder
        self._problems = problems
        self._adapters = dict(adapters or {})
        self._profiles: dict[str, tuple[Place, _Tables] | None] = {}
        self._instruments: dict[str, Instrument] = {}
        self._point_count = 0

    def common(self, place: Place, table: Mapping[str, Any]) -> DeviceTable | None:
        """The keys that every device has."""
        common, own = validation.split(table, DeviceTable)
        for key in own:  # Point at a misspelling, rather than at the required key it leaves out.
            required = {"adapter", "bus", "address"} - common.keys()
            if validation.meant_key(key, required):
                common[key] = own[key]
        return validation.validate(DeviceTable, common, validation.within(place), self._problems)

    def instrument(self, place: Place, table: Mapping[str, Any]) -> Instrument | None:
        """Raises BrokenPlugin. It reads what it can of a table whose common keys have problems."""
        name, own = table.get("adapter"), validation.split(table, DeviceTable)[1]
        profile, points = table.get("profile"), table.get("points", {})
        if not (isinstance(name, str) and isinstance(profile, str | None) and _is_tables(points)):
            return None
        if "measurement" in table:
            own["measurement"] = table["measurement"]
        likeness = repr((name, own, profile, points))
        instrument = self._instruments.get(likeness)
        if instrument is None:
            adapter = self._adapter(place / "adapter", name)
            base = self._profile(place / "profile", profile) if profile else (place, {})
            if adapter is None or base is None:
                return None
            validation.anchor_paths(adapter.options_model, own, self._folder)
            instrument = _Builder(place, points, base, self._problems).build(name, adapter, own)
        if instrument is not None:
            self._instruments[likeness] = instrument
            self._point_count += len(instrument.adapter.points)
            if self._point_count > MAX_POINTS:
                raise UsageError(f"{place}: past the limit of {MAX_POINTS:,} points in one file")
        return instrument

    def resolve(
        self, place: Place, common: DeviceTable, instrument: Instrument, bus: BusTable
    ) -> DeviceConfig:
        """Fill in what the device leaves to its bus and its adapter."""
        adapter, add = instrument.adapter, self._problems.add
        framing, on_tcp = common.framing or bus.framing, bus.port.startswith("tcp://")
        if on_tcp and framing == "ascii":
            add(place / "framing", "tcp:// is Modbus TCP; for ASCII use a socket:// port")
        elif not on_tcp and framing == "rtu" and not bus.format.startswith("8"):
            remedy = f'set format = "8{bus.format[1:]}" on the bus, or framing = "ascii"'
            add(place / "framing", f"RTU needs 8 data bits; {remedy}")
        if common.address not in (*adapter.addresses, *(_TCP_ADDRESSES if on_tcp else ())):
            span = f"{adapter.addresses[0]} to {adapter.addresses[-1]}"
            add(place / "address", f"must be {span} for the adapter {common.adapter}")
        # A bus's timeout is for replies, and says nothing of how often a device talks unasked.
        bus_timeout = None if adapter.listens else bus.timeout
        return DeviceConfig(
            name=str(place.path[-1]),
            adapter_name=common.adapter,
            adapter=type(adapter),
            options=instrument.options,
            bus=common.bus,
            address=common.address,
            framing="tcp" if on_tcp else framing,
            label=common.label,
            interval_seconds=common.interval,
            timeout_seconds=common.timeout or bus_timeout or adapter.timeout_seconds,
            gap_seconds=needed_gap_seconds(adapter, framing) if common.gap is None else common.gap,
            offline_after_seconds=common.offline_after,
            settings_interval_seconds=common.settings_interval,
            allow_writes=frozenset(self._writes(place / "allow_writes", common, adapter)),
            points=instrument.points,
            measurement=instrument.measurement,
        )

    def _writes(self, place: Place, common: DeviceTable, adapter: Adapter) -> Iterator[str]:
        writable = [setting.name for setting in adapter.settings if setting.writable]
        clock = ["clock"] if adapter.clock else []
        for pattern in common.allow_writes:
            short = pattern[: 2 * names.MAX_NAME_LENGTH]
            matches = [name for name in writable if fnmatchcase(name, short)]
            if pattern in clock or matches:
                yield from clock if pattern in clock else matches
            elif any(setting.name == pattern for setting in adapter.settings):
                self._problems.add(place, f"the setting {pattern} is read-only; remove it")
            else:
                remedy = names.suggest(pattern, writable + clock)
                self._problems.add(place, f"{short!r} is not a writable setting; {remedy}")

    def _adapter(self, place: Place, name: str) -> type[Adapter] | None:
        try:
            if name not in self._adapters:
                self._adapters[name] = plugins.load_adapter(name)
        except plugins.UnknownPlugin as error:
            self._problems.add(place, str(error))
        return self._adapters.get(name)

    def _profile(self, place: Place, name: str) -> tuple[Place, _Tables] | None:
        if name not in self._profiles and name.isprintable():
            self._profiles[name] = None
            path = self._folder / name
            try:
                source = SourceText(str(path), read_text(path, document.MAX_FILE_BYTES))
                tables = document.parse_toml(source)
                document.expand(source, tables, None)  # A profile may come from a stranger.
            except UsageError as error:
                self._problems.add(place, str(error))
                return None
            top = Place(source)
            if valid := validation.validate(
                ProfileTable, tables, validation.within(top), self._problems
            ):
                self._profiles[name] = top, valid.points
        return self._profiles.get(name)


class _Builder:
    """Makes one `Instrument`, tracing each problem to the device's table or to its profile."""

    def __init__(
        self, place: Place, points: _Tables, profile: tuple[Place, _Tables], problems: Problems
    ) -> None:
        self._place, self._own_points, self._problems = place, points, problems
        self._profile_place, self._profile_points = profile
        self._points = self._profile_points | {
            name: self._profile_points.get(name, {}) | keys for name, keys in points.items()
        }

    def build(self, name: str, kind: type[Adapter], own: dict[str, Any]) -> Instrument | None:
        if len(self._points) > MAX_DEVICE_POINTS:
            self._add(("points",), f"past the limit of {MAX_DEVICE_POINTS:,} points on a device")
            return None
        common, defined = self._split_points(kind.options_model)
        if defined:
            own["points"] = defined
        measurement = self._take_measurement(kind.options_model, own)
        options = read_options(kind.options_model, own, self._locate, self._problems, _beside)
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
            self._blame(fault, own)
        self._check_points(adapter, common, defined)
        configs = {point: _point_config(table) for point, table in common.items()}
        return Instrument(adapter, options, configs, measurement)

    def _take_measurement(self, model: type[Options], own: dict[str, Any]) -> str:
        """Take the common key out of `own`, unless the adapter has an option of that name."""
        if "measurement" not in own or "measurement" in keys_of(model):
            return ""
        name = own.pop("measurement")
        fault = (
            names.measurement_fault(name) if isinstance(name, str) else "write a name, in quotes"
        )
        if fault:
            self._add(("measurement",), fault)
        return "" if fault else str(name)

    def _split_points(self, model: type[Options]) -> tuple[dict[str, PointTable], _Tables]:
        """The options that any point takes, and the definitions that go to the adapter."""
        common, defined = {}, {}
        definable, point_model = "points" in model.model_fields, model_at(model, ("points", "any"))
        common_keys = _POINT_KEYS.difference(keys_of(point_model) if point_model else ())
        for name, keys in self._points.items():
            shared = {key: keys[key] for key in keys if key in common_keys or not definable}
            if len(shared) < len(keys):
                defined[name] = {key: keys[key] for key in keys if key not in shared}
            if keys and not shared:
                continue
            if table := validation.validate(PointTable, shared, self._in(name), self._problems):
                common[name] = table
        return common, defined

    def _blame(self, fault: Fault, own: Mapping[str, Any]) -> None:
        """A fault is the user's if the user gave the name, and else the plugin's."""
        key = {"point": "points", "setting": "points", "table": "tables"}.get(fault.kind, "")
        if isinstance(own.get(key), dict) and fault.name in own[key]:
            self._add((key, fault.name), fault.message)
        elif own.get(fault.kind) == fault.name:
            self._add((fault.kind,), fault.message)
        else:
            raise plugins.BrokenPlugin(f"the adapter is faulty; tell its author: {fault}")

    def _check_points(
        self, adapter: Adapter, common: Mapping[str, PointTable], defined: _Tables
    ) -> None:
        declared = {point.name: point for point in adapter.points}
        for name, table in common.items():
            if name in declared:
                for key, message in _point_faults(declared[name], table):
                    self._add(("points", name, key), message)
            elif name in defined or any(setting.name == name for setting in adapter.settings):
                keys = ", ".join(sorted(table.model_fields_set)) or "this table"
                self._add(("points", name), f"a setting is audited, not trended; remove {keys}")
            elif name.endswith("_delta"):
                self._add(("points", name), "a counter's _delta takes no options; remove them")
            else:
                self._add(("points", name), f"no such point; {names.suggest(name, declared)}")

    def _add(self, path: KeyPath, message: str) -> None:
        self._problems.add(self._locate(path), message)

    def _in(self, point: str) -> validation.Locate:
        return lambda path: self._locate(("points", point, *path))

    def _locate(self, path: KeyPath) -> Place:
        place = self._place
        if len(path) > 1 and path[0] == "points" and path[1] in self._profile_points:
            own = self._own_points.get(str(path[1]))
            if own is None or (len(path) > 2 and path[2] not in own):
                place = self._profile_place
        return validation.within(place)(path)


def read_options(
    model: type[Options],
    table: Mapping[str, Any],
    locate: validation.Locate,
    problems: Problems,
    beside: validation.Beside,
) -> Options | None:
    """Validate a plugin's own keys. Raises BrokenPlugin if one of its validators crashes."""
    for key in validation.keys_of_type(model, SecretStr):
        if isinstance(table.get(key), str):
            locate(()).note_secret(table[key])
    try:
        return validation.validate(model, table, locate, problems, beside)
    except UsageError:
        raise
    except plugins.PLUGIN_FAILURES as error:
        raise crashed(error) from None


def crashed(error: BaseException) -> plugins.BrokenPlugin:
    """The error for a plugin that raised something it should not."""
    cause = f"{type(error).__name__}: {error}"
    return plugins.BrokenPlugin(f"the plugin failed to start ({cause}); tell its author")


def _beside(path: KeyPath) -> Iterable[str]:
    if len(path) == 2 and path[0] == "points":
        return PointTable.model_fields
    return () if path else DeviceTable.model_fields


def _is_tables(value: object) -> bool:
    return isinstance(value, dict) and all(isinstance(each, dict) for each in value.values())


def _point_faults(point: Point, table: PointTable) -> Iterator[tuple[str, str]]:
    if point.counter and table.deadband is not None:
        yield "deadband", "a counter is stored at every poll; remove deadband"
    for key in ("rollover", "max_rate", "resets"):
        if not point.counter and key in table.model_fields_set:
            yield key, f"is only for counters, and {point.name} is not one; remove it"
    if point.counter == "net" and table.resets:
        yield "resets", "a net total may fall, so its resets cannot be told; remove resets"
    register = None if point.convert else point.register
    if register and register.is_integer and (table.rollover or 0) > 1 << register.bits:
        yield "rollover", f"is in raw counts, so at most {1 << register.bits} for this point"


def _point_config(table: PointTable) -> PointConfig:
    keys = dict(vars(table))
    return PointConfig(delay_seconds=keys.pop("delay"), **keys)
