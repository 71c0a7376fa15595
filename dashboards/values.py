"""Builds the panels of a device's measured values.

`quality` is a tag, so a point has one series of good values and one of uncertain values. A trend
draws them separately. A tile shows the latest value of both.
"""

import re
from collections.abc import Sequence
from itertools import cycle
from math import ceil
from typing import TypeVar

from grafana_foundation_sdk.builders import stat, statetimeline, timeseries
from grafana_foundation_sdk.models import common as kinds

from historian.model.quantities import format_duration
from historian.model.text import one_line

from . import panels
from .queries import CHOSEN, Query, columns, over_time
from .site import Code, DeviceView, Signal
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
}
_LINE_COLOURS = (panels.RUNNING, "green", "purple", "yellow")
_STATE_COLOURS = (panels.GREY, panels.RUNNING, "purple", "#3d9a9a", "super-light-blue", "#8a7560")
"""The colours of states that raise no alarm. None of them suggests a good or a bad condition."""
_COLOUR_WORDS = ("red", "orange", "yellow", "green")


def states_of(signal: Signal, neutral: Sequence[str] = _STATE_COLOURS) -> panels.States:
    """Return the name and the colour of each code.

    A state that raises an alarm has the colour of its severity. A state that is named after a
    colour, such as `high_red`, has that colour. The other states get the `neutral` colours in turn.
    """
    colours = cycle(neutral)
    states: dict[int | str, tuple[str, str]] = {}
    for state in signal.states:
        shown = one_line(state.name), _own_colour(state) or next(colours)
        states |= dict.fromkeys(state.numbers, shown)
    return states


def _own_colour(state: Code) -> str | None:
    if state.severity in ("warning", "critical"):
        return panels.SEVERITY_COLOURS[state.severity]
    words = re.findall("[a-z]+", state.name.lower())
    return next((colour for colour in _COLOUR_WORDS if colour in words), None)


def present(device: DeviceView, signal: Signal, where: str = CHOSEN) -> stat.Panel:
    query = Query(
        f'SELECT last("{signal.name}") AS "{signal.name}", "quality" FROM "{device.measurement}" '
        f"WHERE {where} AND time > now() - {signal.fresh_seconds}s"
    )
    description = (
        f"{about(signal)} This is the latest sample. The time range does not apply. No value "
        f"is shown if there was no sample in the last {format_duration(signal.fresh_seconds)}."
    )
    # This names the value after its quality, so that only an uncertain one is marked.
    by_quality = panels.step(
        "groupingToMatrix", columnField="quality", rowField="Time", valueField=signal.name
    )
    marked = {"unit": unit_id(f"{signal.unit} (uncertain)"), **panels.colour(panels.WARNING)}
    names = states_of(signal, [panels.NORMAL])
    if names:
        # Grafana shows no unit after a name, so the name itself must have the mark.
        uncertain = {
            code: (f"{text} (uncertain)", panels.WARNING) for code, (text, _) in names.items()
        }
        marked["mappings"] = panels.mappings(uncertain)
    panel = (
        panels.tile(signal.title, description, unit_id(signal.unit), query)
        .with_transformation(by_quality)
        .text_mode(kinds.BigValueTextMode.VALUE)
        .thresholds(panels.limits(signal.lows, signal.highs))
        .override_by_name("uncertain", panels.properties(marked))
    )
    if names:
        panel.mappings(panels.mappings(names))
    return panel if signal.decimals is None else panel.decimals(signal.decimals)


def trend(
    device: DeviceView,
    signals: Sequence[Signal],
    title: str = "",
    description: str = "",
    where: str = CHOSEN,
) -> timeseries.Panel:
    """Return a trend of signals that have the same unit.

    If there are only a few signals, each gets a band from its lowest to its highest values.
    """
    first, single = signals[0], len(signals) == 1
    good, uncertain = (f"{where} AND \"quality\" = '{each}'" for each in ("good", "uncertain"))
    means = columns([signal.name for signal in signals], "mean")
    queries = [
        Query(over_time(means, device.measurement, good), "$col"),
        Query(over_time(means, device.measurement, uncertain), "$col (uncertain)"),
    ]
    banded = signals if len(signals) <= len(_LINE_COLOURS) else ()
    ends = {each.name: "" if single else f" {each.name}" for each in banded}
    if banded:
        peaks = ", ".join(
            f'min("{name}") AS "Lowest{end}", max("{name}") AS "Highest{end}"'
            for name, end in ends.items()
        )
        queries.append(Query(over_time(peaks, device.measurement, good), "$col"))
    band = " The shaded band goes from the lowest to the highest value." if banded else ""
    description = (
        f"{description or about(first)} A line shows the mean.{band} Orange dots are uncertain "
        "values. A gap means that there is no reliable value."
    )
    panel = panels.graph(title or first.title, description, unit_id(first.unit), *queries)
    panel.override_by_query("B", panels.properties(_DOTS))
    if banded:
        panel.override_by_query("C", panels.properties(_BAND))
    for (name, end), colour in zip(ends.items(), _LINE_COLOURS, strict=False):
        shade = {"custom.fillBelowTo": f"Lowest{end}", "custom.fillOpacity": 15}
        lines = f"/^({name}|Lowest{end}|Highest{end})$/"
        panel.override_by_regexp(lines, panels.properties(panels.colour(colour)))
        panel.override_by_name(f"Highest{end}", panels.properties(shade))
    if single:
        panel.legend(panels.no_legend())
    if any(signal.deadband for signal in signals):
        panel.line_interpolation(kinds.LineInterpolation.STEP_AFTER)
    if len({(signal.lows, signal.highs) for signal in signals}) == 1:
        panels.with_limits(panel, first.lows, first.highs)
    return set_step(panel, signals)


def entered(device: DeviceView, signal: Signal, where: str = CHOSEN) -> timeseries.Panel:
    """Return the values of a manual point as steps. No step is longer than the point's `holds`."""
    name, hold_seconds = signal.name, ceil(signal.hold_seconds)
    rows = f'FROM "{device.measurement}" WHERE {where}'

    def valid_at(edge: str, alias: str, ref_id: str) -> Query:
        """Return the value that is valid at one end of the time range, with that end's time."""
        before = f"time > {edge} - {hold_seconds}s AND time <= {edge}"
        # There are two time steps. The second begins at the edge, and is filled from the first.
        second = f"GROUP BY time({hold_seconds}s, {edge}) fill(previous) LIMIT 1 OFFSET 1"
        text = f'SELECT last("{name}") AS "{alias}" {rows} AND {before} {second}'
        return Query(text, ref_id=ref_id)

    start, end = "${__from}ms", "${__to}ms"
    during = f"time > {start} - {hold_seconds}s AND time <= {end}"
    description = (
        f"{about(signal)} Each dot is a value that was entered, and is valid for "
        f"{format_duration(hold_seconds)}. If it is not replaced within that time, it has no line. "
        "Orange dots are uncertain values."
    )
    panel = panels.graph(
        signal.title,
        description,
        unit_id(signal.unit),
        Query(f'SELECT "{name}" {rows} AND {during}', ref_id="line"),
        valid_at(end, name, "line_end"),
        # Grafana scales the axis only to the values within the time range.
        valid_at(start, "At the start", "start"),
        Query(f'SELECT "{name}" {rows} AND $timeFilter', "Entered", "dots"),
        Query(
            f'SELECT "{name}" {rows} AND "quality" = \'uncertain\' AND $timeFilter',
            "Entered (uncertain)",
            "marks",
        ),
    )
    panel.with_transformation(panels.step("merge", only="line"))
    panel.line_interpolation(kinds.LineInterpolation.STEP_AFTER).legend(panels.no_legend())
    panel.show_points(kinds.VisibilityMode.NEVER).insert_nulls(hold_seconds * 1000)
    dots = {**_DOTS, "custom.pointSize": 7}
    panel.override_by_name(name, panels.properties(panels.colour(panels.RUNNING)))
    panel.override_by_name("At the start", panels.properties(_BAND))
    panel.override_by_name("Entered", panels.properties(dots | panels.colour(panels.RUNNING)))
    panel.override_by_name("Entered (uncertain)", panels.properties(dots))
    panel.mappings(panels.mappings(states_of(signal)) if signal.states else [])
    return panels.with_limits(panel, signal.lows, signal.highs).no_value(
        "None: no value is valid in this time range"
    )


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
    return panel.interval(f"{step_seconds}s").span_nulls(silence_ms(signals) or False)


def silence_ms(signals: Sequence[Signal]) -> int:
    """Return the longest time without a sample over which a line is continued."""
    return ceil(2000 * max(each.silence_seconds for each in signals))


def about(signal: Signal) -> str:
    return f"{signal.description.rstrip('.') or signal.title}."
