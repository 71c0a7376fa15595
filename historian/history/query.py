"""Answers a `Query`: it checks what the user typed, and streams samples or aggregates.

Every mistake raises a UsageError before the first row is read.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import chain, islice, repeat, starmap
from operator import add, itemgetter
from typing import Any, cast, get_args

from historian.config.layouts import holds_of
from historian.config.model import Config
from historian.history.aggregate import Aggregator, next_data_ms
from historian.history.billed import BilledLedger
from historian.history.buckets import Division, Every
from historian.history.outside import PointLimits, limits_of, no_limits
from historian.history.points import check_names
from historian.history.row_bounds import RowBounds
from historian.history.state_names import state_names
from historian.history.wide import WideTable, unit_change
from historian.model.codes import state_text
from historian.model.daily import DailyRange
from historian.model.errors import UsageError
from historian.model.queries import (
    SAMPLE_KEYS,
    Aggregate,
    Aggregation,
    Query,
    Repeatable,
    Rows,
    parse_range,
)
from historian.model.samples import Poll
from historian.model.times import DAY_MS, format_time
from historian.store import Reader
from historian.store.database import FOREVER
from historian.store.polls import SampleFields

MAX_BUCKETS = 100_000_000
"""The limit for one query. It allows three years with a bucket for each second."""
_BUCKET_KEYS = ("agg", "coverage")
_SAMPLED_VALUES = ("min", "max", "last")
"""The aggregations whose result is a value that the point really had. Only they get a `state`."""


class QueryAnswer:
    def __init__(self, reader: Reader, config: Config, query: Query, now_ms: int) -> None:
        self._reader, self._config, self._query = reader, config, query
        self._calendar = BilledLedger(reader, config).calendar
        start_ms, end_ms = parse_range(query.start, query.end, self._calendar, now_ms)
        self._start_ms = -FOREVER if start_ms is None else start_ms
        self._end_ms = FOREVER if end_ms is None else end_ms
        self._between = _parse_between(query.between, config)
        self._named = _parse_names(query)
        for device, point in self._named:
            check_names(reader, config, device, [] if point is None else [point])
        self._points = [(device, point) for device, point in self._named if point is not None] or [
            (device, point)
            for device, columns in reader.columns(*query.names[:1]).items()
            for point in columns
        ]
        self._devices = {device for device, _ in self._named} or None
        self._named_points = {point for _, point in self._named if point}
        # A wrong clock can have put samples after the present time.
        ahead = next(self._read(now_ms, FOREVER, newest_first=True), None)
        self._until_ms = min(self._end_ms, ahead.time_ms + 1 if ahead else now_ms)
        self._state_names = cache(partial(state_names, reader, config))

    def rows(self) -> Rows[Any]:
        aggs = _parse_aggs(self._query)
        if self._query.every is not None:
            return self._aggregate_rows(Every.parse(self._query.every), aggs or ["mean"])
        if aggs:
            raise UsageError(
                f"--agg {','.join(aggs)} needs the length of a bucket, such as --every 1h."
            )
        if self._query.wide:
            table = self._wide_table(with_held=False)
            self._end_ms = self._until_ms  # The units are checked only up to this time.
            return Rows(
                table.keys,
                Repeatable(lambda: table.of_samples(self._samples()), self._most_samples),
                tuple,
                self._why_empty,
                milliseconds=True,
                remark=table.remark,
            )
        samples = Repeatable(self._sample_rows, self._most_samples)
        return Rows(SAMPLE_KEYS, samples, tuple, self._why_empty, milliseconds=True)

    def _read(self, start_ms: int, end_ms: int, newest_first: bool = False) -> Iterator[Poll]:
        """Return the polls that can have a sample of the query's points."""
        return self._reader.polls(
            self._devices, self._named_points, start_ms, end_ms, newest_first=newest_first
        )

    def _most_samples(self) -> int:
        span = self._start_ms, self._end_ms
        return self._reader.most_samples(self._devices, self._named_points, *span)

    def _samples(self) -> Iterator[SampleFields]:
        """Return the samples of the query's points, and of other devices' points of those names."""
        ranges = self._ranges(self._between) if self._between else [(self._start_ms, self._end_ms)]
        read = partial(self._reader.sample_groups, self._devices, self._named_points)
        groups = chain.from_iterable(starmap(read, ranges))
        return chain.from_iterable(map(itemgetter(2), groups))

    def _ranges(self, between: DailyRange) -> Iterator[tuple[int, int]]:
        """Yield the times that `--between` chooses, except on days without data."""
        from_ms, end_ms = self._start_ms, self._end_ms
        devices = {device for device, _ in self._points}
        extents = [self._reader.extent(device, from_ms, end_ms) for device in devices]
        while (from_ms := next_data_ms(extents, from_ms)) < end_ms:
            yield from between.ranges(from_ms, min(from_ms + DAY_MS, end_ms))
            from_ms += DAY_MS

    def _sample_rows(self) -> Iterator[tuple[Any, ...]]:
        """Return the samples of the query's points, each with its state."""
        samples = self._samples()
        if len(self._points) < len(self._devices or ()) * len(self._named_points):
            chosen = set(self._points)
            samples = (each for each in samples if each[1:3] in chosen)
        if not any(point in self._state_names(device) for device, point in self._points):
            return map(add, samples, repeat(("",)))
        return map(self._with_state, samples)

    def _with_state(self, sample: SampleFields) -> tuple[Any, ...]:
        names = self._state_names(sample[1]).get(sample[2])
        return *sample, state_text(sample[3], *names) if names else ""

    def _aggregate_rows(self, every: Every, aggs: list[Aggregation]) -> Rows[Any]:
        first = next(self._read(self._start_ms, self._until_ms), None)
        if first and self._until_ms - first.time_ms > MAX_BUCKETS * every.usual_ms:
            raise UsageError(
                f"--every {self._query.every} exceeds the limit of {MAX_BUCKETS:,} buckets. "
                "Give a longer duration, or a shorter range with --from and --to."
            )
        limits = self._limits() if "outside" in aggs else {}
        aggregator = Aggregator(self._reader, self._points, aggs, self._until_ms, limits)
        division = Division(self._calendar, every, self._start_ms, self._end_ms, self._between)
        bounds = RowBounds(
            self._reader, self._points, aggs, division, self._until_ms, self._query.wide
        )
        aggregates = Repeatable[Any](
            partial(aggregator.of_division, division), bounds.most, bounds.least
        )
        rows = partial(Rows, why_empty=self._why_empty, milliseconds=every.usual_ms % 1000 != 0)
        if not self._query.wide:
            return rows((*SAMPLE_KEYS, *_BUCKET_KEYS), aggregates, self._aggregate_cells)
        table = self._wide_table(with_held="mean" in aggs)
        records = replace(aggregates, read=partial(table.of_aggregates, aggregates, aggs))
        return rows((*table.keys, *_BUCKET_KEYS), records, tuple, remark=table.remark)

    def _aggregate_cells(self, each: Aggregate) -> tuple[Any, ...]:
        names = each.agg in _SAMPLED_VALUES and self._state_names(each.device).get(each.point)
        return *each[:-2], state_text(each.value, *names) if names else "", *each[-2:]

    def _limits(self) -> dict[str, dict[str, PointLimits]]:
        """Return the limits by device and point. Every point that the user named must have some."""
        devices = {device for device, _ in self._points}
        limits = {device: limits_of(self._reader, self._config, device) for device in devices}
        without = [(device, point) for device, point in self._points if point not in limits[device]]
        if without and self._named_points:
            raise no_limits(self._config, *without[0])
        if without and not any(limits.values()):
            raise UsageError(
                "The aggregate outside needs limits, but none of these points has any. "
                "Set high or low for a point in the configuration."
            )
        return limits

    def _wide_table(self, *, with_held: bool) -> WideTable:
        """Return the table for `--wide`, or raise a UsageError if a column would have two units."""
        for device, point in self._points:
            span = self._start_ms, self._until_ms
            if change := unit_change(self._reader, device, point, *span, with_held=with_held):
                old, new, time_ms = change
                raise UsageError(
                    f'The unit of {device}.{point} changed from "{old}" to "{new}" at '
                    f"{format_time(time_ms, self._config.timezone)}, and a column of --wide has "
                    "one unit. Give that time as --from or --to, or leave out --wide."
                )
        return WideTable(self._points)

    def _why_empty(self) -> str:
        named: Sequence[tuple[str | None, str | None]] = self._named or [(None, None)]
        firsts, lasts = (
            [
                sample.time_ms
                for device, point in named
                for sample in islice(
                    self._reader.samples(device, [point] if point else (), newest_first=newest), 1
                )
            ]
            for newest in (False, True)
        )
        if not firsts or not lasts:
            return self._why_nothing_stored(*(self._named or [("", None)])[0])
        since, until = (format_time(at, self._config.timezone) for at in (min(firsts), max(lasts)))
        between = f" and in the hours {self._query.between}" if self._between else ""
        return (
            f"No samples are in this range{between}. "
            f"The stored samples are from {since} to {until}."
        )

    def _why_nothing_stored(self, device: str, point: str | None) -> str:
        if device in self._config.devices and holds_of(self._config.devices[device]):
            return "No value has been entered yet. Add one with `historian enter`."
        calculation = self._config.calculations.get((device, point or ""))
        if calculation and calculation.kind != "formula":
            return (
                f"No samples of {point} are stored. It is a calculated counter, and "
                f"`historian report {device} {point}` shows its quantities."
            )
        if calculation and calculation.when:
            return f"No samples are stored yet. {point} has a value only if {calculation.when}."
        return "No samples are stored yet. `historian status` shows the collector's state."


def _parse_names(query: Query) -> list[tuple[str, str | None]]:
    """Return each named point once, with its device. The point None means all of the device's."""
    names = list(query.names)
    if not any("." in name for name in names):
        points: list[str | None] = [*names[1:]] or [None]
        return [(names[0], point) for point in dict.fromkeys(points)] if names else []
    for name in names:
        if not all(name.partition(".")):
            raise UsageError(
                f'"{name}" is not DEVICE.POINT. Either write every point with its device, as in '
                '"water.flow gas.flow", or write one device and its points, as in "water flow".'
            )
    return [
        (device, point) for device, _, point in (n.partition(".") for n in dict.fromkeys(names))
    ]


def _parse_aggs(query: Query) -> list[Aggregation]:
    words = dict.fromkeys(word.strip() for text in query.agg for word in text.split(","))
    for word in words:
        if word not in get_args(Aggregation):
            known = ", ".join(get_args(Aggregation))
            raise UsageError(f'--agg: there is no aggregate "{word}"; choose from {known}.')
    return cast("list[Aggregation]", list(words))


def _parse_between(text: str | None, config: Config) -> DailyRange | None:
    try:
        return None if text is None else DailyRange.parse(text, config.timezone)
    except ValueError as error:
        raise UsageError(f"--between: {error}.") from None
