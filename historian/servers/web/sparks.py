"""Draws the small trend of a card: a point's mean as a line, and its extremes as a band.

A point with states or flags is drawn from the codes that were sampled, and never from a mean.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from flask import render_template

from historian.model.queries import Trend, TrendBucket
from historian.model.times import DAY_MS
from historian.servers.web.arguments import device_named, point_named
from historian.servers.web.axes import ValueAxis
from historian.servers.web.devices import Value
from historian.servers.web.state import current_state

_BUCKETS = 24
_REFRESH_MS = 60_000


class Window(NamedTuple):
    start_ms: int
    end_ms: int

    def percent(self, time_ms: float) -> float:
        share = (time_ms - self.start_ms) / (self.end_ms - self.start_ms)
        return round(100 * max(0.0, min(share, 1.0)), 2)


class Drawing:
    """Makes SVG paths in a box of 100 by 100. A line never crosses a time without values."""

    def __init__(self, trend: Trend, window: Window) -> None:
        self._window, self._buckets = window, trend.buckets
        self.known = [each for each in trend.buckets if each.mean is not None]


class CodeDrawing(Drawing):
    """Has a row for each state or flag that occurred, with a bar for the time in which it did."""

    def __init__(self, trend: Trend, window: Window, value: Value) -> None:
        super().__init__(trend, window)
        self._has_steps = not value.point.flags
        seen = sorted({code for each in trend.buckets if each.codes for code in each.codes.seen})
        self._names = {code: value.names(code) for code in seen}
        bits = {name: bit for bit, name in value.point.flags.items()}
        self.names = sorted(self.names_of(seen), key=lambda name: bits.get(name, -1))
        self._percents = {
            name: round(100 - 100 * (row + 0.5) / len(self.names), 2)
            for row, name in enumerate(self.names)
        }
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
        return [self._percents[name] for name in self.names_of(codes)]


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


def spark(name: str, point: str) -> str:
    state, value = current_state(), point_named(device_named(name), point)
    end_ms = state.plant.clock.now_ms() // _REFRESH_MS * _REFRESH_MS
    window = Window(end_ms - DAY_MS, end_ms)

    def read() -> Trend:
        with state.history() as history:
            return history.trend(name, point, *window, _BUCKETS, value.is_code, rough=True)

    found = state.cached(("spark", name, point, window), _REFRESH_MS / 1000, read)
    drawing = CodeDrawing(found, window, value) if value.is_code else NumberDrawing(found, window)
    return render_template("parts/spark.html", value=value, drawing=drawing)
