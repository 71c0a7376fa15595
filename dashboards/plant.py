"""What the dashboards need to know of a site, from its configuration and its store."""

import re
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import ceil, log10
from pathlib import Path

from historian.config.model import Config, DeviceConfig, PointConfig
from historian.config.timing import job_intervals
from historian.model.events import Severity
from historian.model.samples import Column, Layout
from historian.pipeline.deadband import REFRESH_SECONDS
from historian.sdk import Adapter, Point
from historian.sdk.device_type import minor_counters_of, status_flags_of

from .limits import Limits, built_in_limits


@dataclass(frozen=True)
class Signal:
    """A point, as it is drawn."""

    name: str
    unit: str
    description: str
    interval_seconds: float
    deadband: bool = False
    simulated_step_seconds: float = 0
    """The longest time between two samples of a simulated past."""
    counter: bool = False
    companion: str | None = None
    decimals: int | None = None
    low: float | None = None
    high: float | None = None

    @property
    def title(self) -> str:
        return self.name.replace("_", " ").capitalize()

    @property
    def fresh_seconds(self) -> int:
        """An older sample is not the present value."""
        return ceil(max(30, 3 * self.interval_seconds) + REFRESH_SECONDS * self.deadband)

    @property
    def silence_seconds(self) -> float:
        """How long it may go without a sample and still have no gap. Usually this is 0."""
        refreshed = (REFRESH_SECONDS + self.interval_seconds) * self.deadband
        return max(refreshed, self.simulated_step_seconds)


@dataclass(frozen=True)
class Flag:
    """What some bits of a status word mean."""

    name: str
    point: str
    mask: int
    inverted: bool
    severity: Severity


@dataclass(frozen=True)
class Device:
    """Equal devices can share a dashboard: every unit, limit and interval is the same."""

    name: str = field(compare=False)
    label: str = field(compare=False)
    adapter: str
    measurement: str
    signals: tuple[Signal, ...]
    """The first is the main value."""
    minor_counters: tuple[str, ...]
    flags: tuple[Flag, ...]
    settings: tuple[str, ...]
    tables: tuple[tuple[str, tuple[str, ...]], ...]
    """Each one's name and columns."""
    limits: tuple[tuple[str, Limits], ...]
    own_dashboard: Path | None

    @property
    def counters(self) -> list[Signal]:
        """Those to bill from come first."""
        counters = [signal for signal in self.signals if signal.counter]
        return sorted(counters, key=lambda counter: counter.name in self.minor_counters)

    @property
    def main_counters(self) -> list[Signal]:
        return [each for each in self.counters if each.name not in self.minor_counters]


@dataclass(frozen=True)
class Plant:
    site: str
    timezone: str
    day_starts_minutes: int
    devices: tuple[Device, ...]

    def alike(self) -> dict[Device, list[Device]]:
        """Each set of equal devices, under the first of them."""
        groups: dict[Device, list[Device]] = {}
        for device in self.devices:
            groups.setdefault(device, []).append(device)
        return groups


def describe(
    config: Config, stored: Mapping[str, Sequence[Layout]], simulated_step_seconds: float = 0
) -> Plant:
    """`stored` is what the store knows of each device's points; it may be empty."""
    devices = (
        _device(device, stored.get(name, ()), simulated_step_seconds)
        for name, device in config.devices.items()
    )
    return Plant(
        config.site,
        config.timezone.key,
        config.day_starts.hour * 60 + config.day_starts.minute,
        tuple(devices),
    )


def _device(
    config: DeviceConfig, layouts: Sequence[Layout], simulated_step_seconds: float
) -> Device:
    stored = {column.name: column for layout in layouts for column in layout.columns}
    adapter = config.make_adapter()
    points = list(adapter.points)
    paces = job_intervals(adapter)
    if not isinstance(adapter, Adapter) or type(adapter).configure is Adapter.configure:
        stored = {}
    elif stored:
        # This adapter learns its points and units from the instrument, so the store knows best.
        declared = {point.name for point in points}
        kept = {*stored, *paces, *config.points}
        points = [point for point in points if point.name in kept] + [
            Point(name, description=column.description, counter=column.counting is not None)
            for name, column in stored.items()
            if name not in declared and not name.endswith("_delta")
        ]
    limits = built_in_limits(config.adapter_name, config.options)
    signals = (
        _signal(
            point,
            point.unit or stored.get(point.name, Column("")).unit,
            paces.get(point.name) or point.interval_seconds or config.interval_seconds,
            config.points.get(point.name, PointConfig()),
            limits,
        )
        for point in points
    )
    # A mask applies to the raw value, and InfluxDB has only the scaled one.
    unchanged = {p.name for p in points if (p.scale, p.offset, p.convert) == (1, 0, None)}
    home = Path(sys.modules[type(adapter).__module__].__file__ or "").parent
    return Device(
        config.name,
        config.label or config.name,
        config.adapter_name,
        adapter.measurement or config.adapter_name,
        tuple(replace(each, simulated_step_seconds=simulated_step_seconds) for each in signals),
        tuple(minor_counters_of(config.adapter)),
        tuple(
            Flag(each.name, each.point, each.mask, each.inverted, each.severity)
            for each in status_flags_of(adapter)
            if each.point and each.point in unchanged
        ),
        tuple(setting.name for setting in adapter.settings),
        tuple((table.name, tuple(table.columns)) for table in adapter.tables),
        tuple(limits.items()),
        home / adapter.dashboard if adapter.dashboard else None,
    )


def _signal(
    point: Point,
    unit: str,
    interval_seconds: float,
    options: PointConfig,
    limits: dict[str, Limits],
) -> Signal:
    own = (each for pattern, each in limits.items() if re.fullmatch(pattern, point.name))
    low, high = next(own, (None, None))
    return Signal(
        point.name,
        unit,
        point.description,
        interval_seconds,
        deadband=options.deadband is not None,
        counter=bool(point.counter),
        companion=point.companion,
        # Left to itself, Grafana would show a large total without its fraction.
        decimals=min(6, max(3, ceil(-log10(abs(float(point.scale)))))) if point.counter else None,
        low=low if options.low is None else options.low,
        high=high if options.high is None else options.high,
    )
