"""Draws trends: a point's mean as a line, its extremes as a band, and its gaps as breaks.

A point with states or flags is drawn from the codes that were sampled, and never from a mean.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from flask import Blueprint, render_template

from historian.model.limits import SIGNS, limit_words
from historian.model.queries import Trend, TrendBucket
from historian.model.times import DAY_MS, HOUR_MS
from historian.servers.web.arguments import choice, device_named, point_named, whole_number
from historian.servers.web.axes import NameAxis, ValueAxis, time_ticks
from historian.servers.web.devices import Value
from historian.servers.web.formats import moment
from historian.servers.web.state import current_state

routes = Blueprint("trends", __name__)

_BUCKETS = 300
_SLOWEST_REFRESH_MS = 60_000
_Part = tuple[str, dict[str, str]]


class Range(NamedTuple):
    label: str
    span_ms: int


RANGES = {
    "10m": Range("10 min", HOUR_MS // 6),
    "1h": Range("1 h", HOUR_MS),
    "6h": Range("6 h", 6 * HOUR_MS),
    "24h": Range("24 h", DAY_MS),
    "7d": Range("7 d", 7 * DAY_MS),
    "30d": Range("30 d", 30 * DAY_MS),
    "1y": Range("1 y", 365 * DAY_MS),
}


class Window(NamedTuple):
    key: str
    start_ms: int
    end_ms: int
    is_past: bool
    refresh_ms: int

    @property
    def earlier_ms(self) -> int:
        return max(self.start_ms, 0)

    @property
    def later_ms(self) -> int:
        return 2 * self.end_ms - self.start_ms

    def percent(self, time_ms: float) -> float:
        share = (time_ms - self.start_ms) / (self.end_ms - self.start_ms)
        return round(100 * max(0.0, min(share, 1.0)), 2)


def asked_window(default: str = "1h") -> Window:
    """Return the requested window. A live one moves by whole buckets, to keep the line's shape."""
    key, asked_ms = choice("range", RANGES, default), whole_number("end")
    span_ms, now_ms = RANGES[key].span_ms, current_state().plant.clock.now_ms()
    refresh_ms = min(span_ms // _BUCKETS, _SLOWEST_REFRESH_MS)
    latest_ms = now_ms - now_ms % refresh_ms
    if asked_ms and span_ms >= DAY_MS:
        asked_ms += -asked_ms % HOUR_MS  # It may be drawn from summaries of whole hours.
    if asked_ms is None or asked_ms >= latest_ms:
        return Window(key, latest_ms - span_ms, latest_ms, False, refresh_ms)
    return Window(key, asked_ms - span_ms, asked_ms, True, _SLOWEST_REFRESH_MS)


class Drawing:
    """Makes SVG paths in a box of 100 by 100. A line never crosses a time without values."""

    def __init__(self, trend: Trend, window: Window) -> None:
        self._window, self._buckets = window, trend.buckets
        self.known = [each for each in trend.buckets if each.mean is not None]

    def uncertain(self) -> str:
        runs = (list(run) for flag, run in groupby(self._buckets, lambda b: b.uncertain) if flag)
        return self.shading([[run[0].start_ms, run[-1].end_ms] for run in runs])

    def shading(self, spans: list[list[int]]) -> str:
        edges = ([self._window.percent(time_ms) for time_ms in span] for span in spans)
        return "".join(f"M{left},0H{right}V100H{left}Z" for left, right in edges if left < right)


class CodeDrawing(Drawing):
    """Has a row for each state or flag that occurred, with a bar for the time in which it did."""

    def __init__(self, trend: Trend, window: Window, value: Value) -> None:
        super().__init__(trend, window)
        self._has_steps = not value.point.flags
        seen = sorted({code for each in trend.buckets if each.codes for code in each.codes.seen})
        self._names = {code: value.names(code) for code in seen}
        bits = {name: bit for bit, name in value.point.flags.items()}
        self.names = sorted(self.names_of(seen), key=lambda name: bits.get(name, -1))
        self.axis = NameAxis(self.names)
        self.complete = all(each.codes.complete for each in trend.buckets if each.codes)

    def names_of(self, codes: list[float]) -> list[str]:
        return list(dict.fromkeys(name for code in codes for name in self._names[code]))

    def bars(self) -> str:
        spans: dict[float, list[list[float]]] = defaultdict(list)
        for left, right, _, rows in self._steps():
            for row in rows:
                joins = spans[row] and spans[row][-1][1] == left
                spans[row].append([spans[row].pop()[0] if joins else left, right])
        return "".join(f"M{left},{row}H{right}" for row in spans for left, right in spans[row])

    def risers(self) -> str:
        """Connect the rows where the state changes. The rows of flags are not connected."""
        path, before, before_right = "", [], None
        for left, right, last, rows in self._steps() if self._has_steps else ():
            if len(rows) > 1:
                path += f"M{(left + right) / 2:.2f},{min(rows)}V{max(rows)}"
            if left == before_right and before[0] not in rows:
                path += f"M{left},{before[0]}V{rows[0]}"
            before, before_right = self._rows([last]), right
        return path

    def _steps(self) -> Iterator[tuple[float, float, float, list[float]]]:
        """Yield the edges, the last code and the rows of each bucket. A gap makes it narrower."""
        for each in self._buckets:
            if each.codes:
                inset_ms = (each.end_ms - each.start_ms) * 0.3 if each.gap else 0
                left, right = map(
                    self._window.percent, (each.start_ms + inset_ms, each.end_ms - inset_ms)
                )
                yield left, right, each.codes.last, self._rows(each.codes.seen)

    def _rows(self, codes: list[float]) -> list[float]:
        return [self.axis.percents[name] for name in self.names_of(codes)]


class NumberDrawing(Drawing):
    def __init__(self, trend: Trend, window: Window) -> None:
        super().__init__(trend, window)
        self.low = min((each.min or 0.0 for each in self.known), default=0.0)
        self.high = max((each.max or 0.0 for each in self.known), default=0.0)
        self.axis = ValueAxis(self.low, self.high)

    def mean(self) -> str:
        return "".join(f"M{' '.join(self._trace(run, 'mean'))}" for run in self._runs())

    def band(self) -> str:
        return "".join(
            f"M{' '.join(self._trace(run, 'max') + self._trace(run, 'min')[::-1])}Z"
            for run in self._runs()
        )

    def _runs(self) -> Iterator[list[TrendBucket]]:
        """Yield the buckets of each line. A bucket with a gap is connected to no other."""
        for gap, run in groupby(self._buckets, lambda each: each.gap or each.mean is None):
            if gap:
                yield from ([each] for each in run if each.mean is not None)
            else:
                yield list(run)

    def _trace(self, run: list[TrendBucket], figure: str) -> list[str]:
        first, last = run[0], run[-1]
        inset_ms = (first.end_ms - first.start_ms) * 0.3 if first.gap else 0
        middles = [((each.start_ms + each.end_ms) / 2, each) for each in run]
        return [
            f"{self._window.percent(time_ms)},{self.axis.percent(getattr(each, figure))}"
            for time_ms, each in [
                (first.start_ms + inset_ms, first),
                *middles,
                (last.end_ms - inset_ms, last),
            ]
        ]


@routes.get("/ui/trend")
def page() -> str:
    return render_template("trend.html")


@routes.get("/ui/part/trend/<name>/<point>")
def trend(name: str, point: str) -> _Part:
    zone, window = current_state().plant.site.timezone, asked_window()
    value = point_named(device_named(name), point)
    found = _read(name, value, window, _BUCKETS)
    edges = found.buckets[0].start_ms, found.buckets[-1].end_ms
    if window.end_ms - window.start_ms < DAY_MS:  # Expired samples leave only whole hours.
        window = window._replace(start_ms=edges[0], end_ms=edges[1])
    drawing = _drawing(found, window, value)
    keys = reversed(SIGNS) if found.unit == value.unit else ()
    limits = {limit_words(key).capitalize(): getattr(value.point, key) for key in keys}
    html = render_template(
        "parts/trend.html",
        value=value,
        unit=found.unit,
        edges=edges,
        drawing=drawing,
        ticks=time_ticks(window.start_ms, window.end_ms, zone),
        limits={side: at for side, at in limits.items() if at is not None},
        readings=[_readout(each, value, found.unit, window) for each in found.buckets],
    )
    return html, {"X-Refresh-Seconds": str(window.refresh_ms // 1000)}


@routes.get("/ui/part/spark/<name>/<point>")
def spark(name: str, point: str) -> str:
    value, window = point_named(device_named(name), point), asked_window("24h")
    drawing = _drawing(_read(name, value, window, 24), window, value)
    return render_template("parts/spark.html", value=value, drawing=drawing)


def _drawing(found: Trend, window: Window, value: Value) -> Drawing:
    return CodeDrawing(found, window, value) if value.is_code else NumberDrawing(found, window)


def _read(name: str, value: Value, window: Window, buckets: int) -> Trend:
    state, point = current_state(), value.name

    def read() -> Trend:
        with state.history() as history:
            return history.trend(
                name, point, window.start_ms, window.end_ms, buckets, value.is_code
            )

    return state.cached(
        ("trend", name, point, window, buckets, value.is_code), window.refresh_ms / 1000, read
    )


def _readout(
    bucket: TrendBucket, value: Value, unit: str, window: Window
) -> tuple[float, str, str]:
    size_ms = bucket.end_ms - bucket.start_ms
    pattern = "{day} %b %H:%M:%S" if size_ms < 60_000 else "{day} %b %Y %H:%M"
    lines = []
    if bucket.codes:
        names = (name for code in bucket.codes.seen for name in value.names(code))
        lines = [*dict.fromkeys(names)] + ["and possibly others"] * (not bucket.codes.complete)
    elif (
        not value.is_code
        and bucket.mean is not None
        and bucket.min is not None
        and bucket.max is not None
    ):
        low, high = value.format(bucket.min), value.format(bucket.max)
        lines = [f"{value.format(bucket.mean)} {unit}".strip()]
        lines += [f"{low} to {high}"] * (low != high)
    if lines:
        lines += ["uncertain"] * bucket.uncertain + ["with a gap"] * bucket.gap
    when = moment(bucket.start_ms, current_state().plant.site.timezone, pattern)
    return window.percent(bucket.start_ms + size_ms / 2), when, "\n".join(lines) or "No data"
