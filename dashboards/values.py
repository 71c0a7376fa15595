"""Builds the panels of a device's measured values.

`quality` is a tag, so a point has one series of good values and one of uncertain values. A trend
draws them separately. A tile shows the latest value of both.
"""

from collections.abc import Sequence
from math import ceil
from typing import TypeVar

from grafana_foundation_sdk.builders import stat, statetimeline, timeseries
from grafana_foundation_sdk.models import common as kinds

from . import panels
from .queries import CHOSEN, Query, columns, over_time
from .site import DeviceView, Signal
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


def present(device: DeviceView, signal: Signal, where: str = CHOSEN) -> stat.Panel:
    query = Query(
        f'SELECT last("{signal.name}") AS "{signal.name}", "quality" FROM "{device.measurement}" '
        f"WHERE {where} AND time > now() - {signal.fresh_seconds}s"
    )
    description = (
        f"{_about(signal)} This is the latest sample. The time range does not apply. No value "
        f"is shown if there was no sample in the last {signal.fresh_seconds} s."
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
    device: DeviceView,
    signals: Sequence[Signal],
    title: str = "",
    description: str = "",
    where: str = CHOSEN,
) -> timeseries.Panel:
    """Return a trend of signals that have the same unit.

    A single signal also gets a band from its lowest to its highest values.
    """
    first, single = signals[0], len(signals) == 1
    good, uncertain = (f"{where} AND \"quality\" = '{each}'" for each in ("good", "uncertain"))
    means = columns([signal.name for signal in signals], "mean")
    queries = [
        Query(over_time(means, device.measurement, good), "$col"),
        Query(over_time(means, device.measurement, uncertain), "$col (uncertain)"),
    ]
    if single:
        peaks = f'min("{first.name}") AS "Lowest", max("{first.name}") AS "Highest"'
        queries.append(Query(over_time(peaks, device.measurement, good), "$col"))
    band = " The shaded band goes from the lowest to the highest value." if single else ""
    description = (
        f"{description or _about(first)} A line shows the mean.{band} Orange dots are uncertain "
        "values. A gap means that there is no reliable value."
    )
    panel = panels.graph(title or first.title, description, unit_id(first.unit), *queries)
    panel.override_by_query("B", panels.properties(_DOTS))
    if single:
        shade = {"custom.fillBelowTo": "Lowest", "custom.fillOpacity": 15}
        panel.override_by_name(first.name, panels.properties(panels.colour(panels.RUNNING)))
        panel.override_by_query("C", panels.properties(_BAND))
        panel.override_by_name("Highest", panels.properties(shade))
        panel.legend(panels.no_legend())
    if any(signal.deadband for signal in signals):
        panel.line_interpolation(kinds.LineInterpolation.STEP_AFTER)
    if len({(signal.low, signal.high) for signal in signals}) == 1:
        panels.with_limits(panel, first.low, first.high)
    return set_step(panel, signals)


def deviations(
    device: DeviceView, signals: Sequence[Signal], reference: str, title: str, description: str
) -> timeseries.Panel:
    """Return a graph of each signal's deviation from the point `reference`, in percent."""
    select = ", ".join(
        f'(mean("{each.name}") / mean("{reference}") - 1) * 100 AS "{each.name}"'
        for each in signals
    )
    good = f"{CHOSEN} AND \"quality\" = 'good'"
    query = Query(over_time(select, device.measurement, good), "$col")
    return set_step(panels.graph(title, description, unit_id("%"), query), signals)


def set_step(panel: _Graph, signals: Sequence[Signal], least_seconds: int = 1) -> _Graph:
    """Make each time step at least two polls long, so that only a missing poll leaves it empty."""
    step_seconds = max(least_seconds, *(ceil(2 * each.interval_seconds) for each in signals))
    silence_ms = ceil(2000 * max(each.silence_seconds for each in signals))
    return panel.interval(f"{step_seconds}s").span_nulls(silence_ms or False)


def _about(signal: Signal) -> str:
    return f"{signal.description.rstrip('.') or signal.title}."
