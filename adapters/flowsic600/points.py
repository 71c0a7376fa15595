"""Declares the FLOWSIC600's points (manual, 2.1), by register number."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

from historian.sdk import Point, to_base_unit

from .dialect import Dialect

_METER = {
    "flow_actual": (7001, "m³/h", "Volume flow at actual conditions"),
    "flow_standard": (7002, "m³/h", "Volume flow at standard conditions"),
    "sound_speed": (7003, "m/s", "Speed of sound, mean of the paths"),
    "gas_velocity": (7004, "m/s", "Gas velocity, mean of the paths"),
    "temperature": (7021, "°C", "Gas temperature"),
    "pressure": (7022, "bar", "Absolute pressure"),
    "compressibility": (7023, "", "Compressibility"),
    "profile_factor": (7745, "", "Profile factor"),
    "symmetry": (7746, "", "Symmetry of the flow profile"),
    "system_control": (3002, "", "Control flags"),
    "system_status": (3003, "", "Status flags"),
    "extended_status": (5040, "", "Extended status flags"),
    "power_level": (3020, "mV", "Power level"),
    "measurement_rate": (3021, "1/s", "Measurement rate"),
    "output_frequency": (3029, "Hz", "Frequency of the pulse output"),
    "output_current": (7035, "mA", "Current of the analogue output"),
}
# The register of path 1, and the step from one path to the next.
_PATH = {
    "sound_speed": (7005, 1, "m/s", "speed of sound"),
    "gas_velocity": (7009, 1, "m/s", "gas velocity"),
    "snr_ab": (7013, 2, "dB", "signal-to-noise ratio, A to B"),
    "snr_ba": (7014, 2, "dB", "signal-to-noise ratio, B to A"),
    "agc_ab": (3012, 2, "dB", "receiver gain, A to B"),
    "agc_ba": (3013, 2, "dB", "receiver gain, B to A"),
    "turbulence": (7629, 1, "%", "turbulence"),
    "failure_rate": (3008, 1, "%", "invalid samples"),
    "status": (3004, 1, "", "status flags"),
    "extended_status": (3058, 1, "", "extended status flags"),
}
# The registers of the normal counter, the error counter and the total's low half.
_VOLUMES = {
    "volume_forward": (5010, 5011, 5016, "Forward volume"),
    "volume_reverse": (5012, 5013, 5018, "Reverse volume"),
    "standard_volume_forward": (5041, 5042, 5045, "Forward standard volume"),
    "standard_volume_reverse": (5043, 5044, 5047, "Reverse standard volume"),
}
TOTALS = {f"{name}_total": low for name, (_, _, low, _) in _VOLUMES.items()}
"""The register of each total's low half. The high half is in the next register."""
COUNTERS = tuple(name + kind for name in _VOLUMES for kind in ("", "_error", "_total"))
CLOCK_OFFSET = Point("clock_offset", unit="s", description="How far the meter's clock is ahead")
_NEED_FOUR_PATHS = ("profile_factor", "symmetry")


@dataclass(frozen=True)
class Meter:
    """The properties of one meter that determine its points."""

    dialect: Dialect
    paths: range
    rollover: int
    resolution: int
    """The volume of one count, in thousandths of the unit (register 5014). It is 0 if unknown."""
    sent_in: Mapping[str, str | None]
    """For each metric unit, the unit that the meter sends instead, or None if that is unknown."""


def declare_points(meter: Meter) -> tuple[Point, ...]:
    register = meter.dialect.register
    own = [
        Point(name, register(number), unit=unit, description=description)
        for name, (number, unit, description) in _METER.items()
        if len(meter.paths) == 4 or name not in _NEED_FOUR_PATHS
    ]
    paths = [
        Point(
            f"path{path}_{name}",
            register(first + step * (path - 1)),
            unit=unit,
            description=f"Path {path} {description}",
        )
        for path in meter.paths
        for name, (first, step, unit, description) in _PATH.items()
    ]
    return tuple(_converted(point, meter) for point in (*own, *_counters(meter), *paths))


def unscaled_points(meter: Meter) -> list[str]:
    """Return the points whose values cannot be used because their unit or scale is unknown."""
    unknown = [name for name, (_, unit, _) in _METER.items() if meter.sent_in.get(unit, "") is None]
    return unknown if meter.resolution else [*unknown, *COUNTERS]


def _counters(meter: Meter) -> Iterator[Point]:
    register, rollover = meter.dialect.register, meter.rollover
    counter = partial(Point, unit="m³", scale=Fraction(meter.resolution or 1, 1000), counter=True)
    single = partial(counter, rollover=rollover, convert=partial(_count, rollover))
    for name, (normal, error, low, title) in _VOLUMES.items():
        yield single(
            name,
            register(normal),
            description=f"{title}, while the meter was undisturbed",
            companion=f"{name}_error",
        )
        yield single(
            f"{name}_error", register(error), description=f"{title}, while it was disturbed"
        )
        yield counter(
            f"{name}_total",
            # Two halves in one reply are always consistent. If one request cannot read both, the
            # adapter reads them separately.
            replace(register(low), type="uint64") if meter.dialect.joins else None,
            description=f"{title} in total",
            rollover=rollover**2,
            convert=partial(_total, rollover),
        )


def _count(rollover: int, count: int) -> int | None:
    return count if count < rollover else None


def _total(rollover: int, halves: int) -> int | None:
    """Combine the halves of a total, sent low half first. Return None if either is invalid."""
    low, high = divmod(halves, 1 << 32)
    return high * rollover + low if max(low, high) < rollover else None


def _converted(point: Point, meter: Meter) -> Point:
    sent = meter.sent_in.get(point.unit)
    if sent is None or sent == point.unit:
        return point
    if sent == "°F":
        return replace(point, scale=Fraction(5, 9), offset=Fraction(-160, 9))
    return replace(point, scale=point.scale * to_base_unit(sent)[1] / to_base_unit(point.unit)[1])
