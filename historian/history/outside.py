"""Calculates the time for which points were beyond their configured limits.

An hourly summary settles its hour if all values that were valid in it are on one side of each
limit. Any other hour is read from its samples. If those have expired, the time is unknown.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

from historian.config.model import Config
from historian.history.figures import UNUSED, Accumulator, Figures, HeldSample
from historian.history.points import configured_columns
from historian.model.downtime import Interruption
from historian.model.errors import UsageError
from historian.model.times import HOUR_MS
from historian.store import Reader, Summary


class PointLimits(NamedTuple):
    low: float
    high: float
    unit: str
    """The point's present unit. The limits say nothing about values in another unit."""

    def side(self, value: float) -> int:
        """Return -1 below the low limit, 1 above the high limit, and otherwise 0."""
        return (value > self.high) - (value < self.low)


def limits_of(reader: Reader, config: Config, device: str) -> dict[str, PointLimits]:
    """Return the limits of a device's points that have any."""
    if (configured := config.devices.get(device)) is None:
        return {}
    columns = configured_columns(reader, configured)
    return {
        point: PointLimits(*each.normal_range, columns[point].unit)
        for point, each in configured.points.items()
        if point in columns and each.limits
    }


def no_limits(config: Config, device: str, point: str) -> UsageError:
    """Return the error for a point that has no limits."""
    if device in config.devices:
        cause = f"it has none. Set high or low in [devices.{device}.points.{point}]."
    elif device in config.broken_devices:
        cause = f"its device cannot be used: {config.broken_devices[device]}"
    else:
        cause = "its device is disabled, or is not in the configuration."
    return UsageError(f"The aggregate outside needs the limits of {device}.{point}, but {cause}")


class OutsideAccumulator(Accumulator):
    """Collects `Figures.outside_ms` of the points that have `limits`, besides the other figures."""

    def __init__(self, limits: Mapping[str, PointLimits], *arguments: Any) -> None:
        super().__init__(*arguments)
        self._limits = {point: limits[point] for point in self._points if point in limits}
        self._is_outside: dict[tuple[str, int], bool] = {}
        """The answer for each point and hour that a summary settles."""
        unsettled = {hour_ms for point in self._limits for hour_ms in self._settle(point)}
        # The last sample of the hour before is valid at the start of an hour, so it is needed too.
        expired = self._expired(unsettled | {hour_ms - HOUR_MS for hour_ms in unsettled})
        self._needs_samples = {
            at for at in unsettled if at not in expired and expired.get(at - HOUR_MS, 0) < at
        }

    def add_hour(self, point: str, summary: Summary) -> Figures:
        figures = super().add_hour(point, summary)
        is_outside = self._is_outside.get((point, summary.start_ms))
        if is_outside is None:
            figures.is_outside_unknown = True
        elif is_outside:
            figures.outside_ms += round(summary.covered_seconds * 1000)
        return figures

    def _settle(self, point: str) -> list[int]:
        """Note the hours that the summaries settle, and return the other hours that have data."""
        limits, unsettled, before = self._limits[point], [], None
        start_ms, end_ms = self._edges[0] - self._max_hold_ms, self._edges[-1]
        for summary in self._reader.summaries(self._device, point, start_ms, end_ms):
            if summary.unit != limits.unit:
                continue
            values = [summary.min, summary.max]
            if summary.first_ms != summary.start_ms and before and _lasts_into(before, summary):
                values.append(before.last)
            sides = {limits.side(value) for value in values if value is not None}
            if len(sides) == 1:
                self._is_outside[point, summary.start_ms] = sides != {0}
            else:
                unsettled.append(summary.start_ms)
            before = summary if summary.count else before
        return unsettled

    def _is_whole(self, hour_ms: int) -> bool:
        is_needed = hour_ms in self._needs_samples and self._number(hour_ms) != UNUSED
        return super()._is_whole(hour_ms) and not is_needed

    def _subtract_downtime(self, gap: Interruption, undivided: Collection[int]) -> None:
        super()._subtract_downtime(gap, undivided)
        # A summary counts the time for which a sample was held in downtime, too.
        for figures in self._lacking_sample(gap.start_ms + 1, gap.end_ms):
            figures.is_outside_approximate |= not figures.origin

    def _add_samples(self, start_ms: int, end_ms: int) -> None:
        super()._add_samples(start_ms, end_ms)
        expired = self._expired(range(start_ms // HOUR_MS * HOUR_MS, end_ms, HOUR_MS))
        for from_ms in {start_ms, *expired.values()} - expired.keys():
            for figures in self._lacking_sample(from_ms, end_ms):
                figures.is_outside_approximate = True

    def _lacking_sample(self, start_ms: int, end_ms: int) -> Iterator[Figures]:
        """Yield the figures of a range that depend on an expired sample from before the range."""
        hour_ms = start_ms // HOUR_MS * HOUR_MS
        if not self._expired([hour_ms - HOUR_MS, hour_ms]):
            return
        for point in self._limits.keys() - self._held_at(start_ms, self._points).keys():
            until_ms = min(end_ms, start_ms + self._extent.holds_ms[point], self._edges[-1])
            hours_ms = range(hour_ms, until_ms, HOUR_MS)
            is_inside = all(self._is_outside.get((point, at)) is False for at in hours_ms)
            for number, _ in self._parts(max(start_ms, self._edges[0]), until_ms):
                figures = self.figures[point, number, self._limits[point].unit]
                if not (is_inside and figures.count):
                    yield figures

    def _hold(
        self, point: str, sample: HeldSample, start_ms: int, end_ms: int, sign: int = 1
    ) -> None:
        super()._hold(point, sample, start_ms, end_ms, sign)
        limits = self._limits.get(point)
        if limits and not limits.low <= sample.value <= limits.high:
            valid = max(sample.time_ms, start_ms), min(sample.until_ms, end_ms)
            for number, span_ms in self._parts(*valid):
                self.figures[point, number, sample.unit].outside_ms += sign * span_ms


def _lasts_into(early: Summary, late: Summary) -> bool:
    """Return whether the last value of an hour can be valid in a later hour."""
    return early.last_ms is not None and early.last_ms + early.hold_ms > late.start_ms
