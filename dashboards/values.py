"""Panels of a device's measured values.

`quality` is a tag, so one point is two series. Trends draw them apart, and present values cover
both.
"""

from collections.abc import Sequence
from math import ceil
from typing import TypeVar

from grafana_foundation_sdk.builders import stat, statetimeline, timeseries
from grafana_foundation_sdk.models import common as kinds

from . import panels
from .plant import Device, Signal
from .queries import CHOSEN, Query, columns, over_time
from .text import unit_id

_Graph = TypeVar("_Graph", timeseries.Panel, statetimeline.Panel)

_DOTS = {
    "custom.drawStyle": "points",
    "custom.pointSize": 4,
    **panels.colour(panels.WARNING),
}
_BAND = {
    "custom.lineWidth": 0,
    "custom.showPoints": "never",
    "custom.hideFrom": {"legend": True, "tooltip": False, "viz": False},
    **panels.colour(panels.RUNNING),
}


def present(device: Device, signal: Signal, where: str = CHOSEN) -> stat.Panel:
    query = Query(
        f'SELECT last("{signal.name}") AS "{signal.name}", "quality" FROM "{device.measurement}" '
        f"WHERE {where} AND time > now() - {signal.fresh_seconds}s"
    )
    description = (
        f"{_about(signal)} The latest sample, whatever the time range. There is no value if "
        f"there was no sample in {signal.fresh_seconds} s."
    )
    # This names the value after its quality, so that only an uncertain one is marked.
    by_quality = panels.step(
        "groupingToMatrix", columnField="quality", rowField="Time", valueField=signal.name
    )
    marked = {"unit": unit_id(f"{signal.unit} (uncertain)"), **panels.colour(panels.WARNING)}
    panel = (
        panels.tile(signal.title, description, unit_id(signal.unit), query)
        .with_transformation(by_quality)
        .text_mode(kinds.BigValueTextMode.VALUE)
        .thresholds(panels.limits(signal.low, signal.high))
        .override_by_name("uncertain", panels.properties(marked))
    )
    return panel if signal.decimals is None else panel.decimals(signal.decimals)


def trend(
    device: Device,
    signals: Sequence[Signal],
    title: str = "",
    description: str = "",
    where: str = CHOSEN,
) -> timeseries.Panel:
    """Signals of one unit. A lone one also shows the band between its peaks."""
    first, lone = signals[0], len(signals) == 1
    good, uncertain = (f"{where} AND \"quality\" = '{each}'" for each in ("good", "uncertain"))
    means = columns([signal.name for signal in signals], "mean")
    queries = [
        Query(over_time(means, device.measurement, good), "$col"),
        Query(over_time(means, device.measurement, uncertain), "$col (uncertain)"),
    ]
    if lone:
        peaks = f'min("{first.name}") AS "Lowest", max("{first.name}") AS "Highest"'
        queries.append(Query(over_time(peaks, device.measurement, good), "$col"))
    description = (
        f"{description or _about(first)} Lines are means{', shaded to the peaks' * lone}; "
        "orange dots are uncertain, and a gap has no trusted value."
    )
    panel = panels.graph(title or first.title, description, unit_id(first.unit), *queries)
    panel.override_by_query("B", panels.properties(_DOTS))
    if lone:
        shade = {"custom.fillBelowTo": "Lowest", "custom.fillOpacity": 15}
        panel.override_by_name(first.name, panels.properties(panels.colour(panels.RUNNING)))
        panel.override_by_query("C", panels.properties(_BAND))
        panel.override_by_name("Highest", panels.properties(shade))
        panel.legend(panels.no_legend())
    if any(signal.deadband for signal in signals):
        panel.line_interpolation(kinds.LineInterpolation.STEP_AFTER)
    if len({(signal.low, signal.high) for signal in signals}) == 1:
        panels.with_limits(panel, first.low, first.high)
    return paced(panel, signals)


def deviations(
    device: Device, signals: Sequence[Signal], reference: str, title: str, description: str
) -> timeseries.Panel:
    """How far each signal is from the point `reference`, in percent."""
    select = ", ".join(
        f'(mean("{each.name}") / mean("{reference}") - 1) * 100 AS "{each.name}"'
        for each in signals
    )
    good = f"{CHOSEN} AND \"quality\" = 'good'"
    query = Query(over_time(select, device.measurement, good), "$col")
    return paced(panels.graph(title, description, unit_id("%"), query), signals)


def paced(panel: _Graph, signals: Sequence[Signal], least_seconds: int = 1) -> _Graph:
    """Make a step two polls long at least, so that it is empty only if a poll is missing."""
    step_seconds = max(least_seconds, *(ceil(2 * each.interval_seconds) for each in signals))
    silence_ms = ceil(2000 * max(each.silence_seconds for each in signals))
    return panel.interval(f"{step_seconds}s").span_nulls(silence_ms or False)


def _about(signal: Signal) -> str:
    return f"{signal.description.rstrip('.') or signal.title}."
