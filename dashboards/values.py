"""Panels of a device's points.

`quality` is a tag, so one point is two series. Trends draw them apart; sums and present values
cover both.
"""

from collections.abc import Sequence
from math import ceil

from grafana_foundation_sdk.builders import stat, statetimeline, timeseries
from grafana_foundation_sdk.models import common as kinds
from grafana_foundation_sdk.models.dashboard import DataTransformerConfig

from historian.model.events import CONSUMPTION, TODAY
from historian.pipeline.deadband import REFRESH_SECONDS

from . import panels
from .plant import Device, Plant, Signal
from .queries import CHOSEN, Query, columns, over_time
from .text import unit_id

_CLOCKS_CHANGED_HOUR = 3
_GOOD = f"{CHOSEN} AND \"quality\" = 'good'"
_UNCERTAIN = f"{CHOSEN} AND \"quality\" = 'uncertain'"
_WHOLE_STEPS = "time >= ${__from}ms - $__interval AND time <= ${__to}ms + $__interval"
"""A sum over a step that the time range cuts would be too low, so those lie out of view."""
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
_DASHES = {"custom.lineStyle": {"fill": "dash", "dash": [10, 10]}}


def present(device: Device, signal: Signal, where: str = CHOSEN) -> stat.Panel:
    query = Query(
        f'SELECT last("{signal.name}") AS "{signal.name}", "quality" FROM "{device.measurement}" '
        f"WHERE {where} AND time > now() - {signal.fresh_seconds}s"
    )
    description = (
        f"{_about(signal)} The latest sample and its quality, whatever the time range; "
        f"no value if there was none in {signal.fresh_seconds} s."
    )
    panel = (
        panels.tile(signal.title, description, unit_id(signal.unit), query)
        .text_mode(kinds.BigValueTextMode.VALUE_AND_NAME)
        .thresholds(panels.limits(signal.low, signal.high))
        # Grafana names the row after its text column, and colours it by that name.
        .override_by_field_type("string", panels.properties({"unit": "string"}))
        .override_by_name("uncertain", panels.properties(panels.colour(panels.WARNING)))
    )
    return panel if signal.decimals is None else panel.decimals(signal.decimals)


def today(plant: Plant, counter: Signal, where: str = CHOSEN) -> stat.Panel:
    """The last of the site's days that the query touches. A day may last 25 hours."""
    hour, minute = divmod(plant.day_starts_minutes, 60)
    # InfluxDB counts the offset in elapsed time from midnight, and clocks change in the small
    # hours. So a later start is counted back from the next midnight, with no change in between.
    offset_minutes = plant.day_starts_minutes - (24 * 60 if hour >= _CLOCKS_CHANGED_HOUR else 0)
    query = Query(
        f'SELECT last("quantity") AS "{counter.name}" FROM "{TODAY}" '
        f"WHERE {where} AND \"point\" = '{counter.name}' AND time > now() - 26h AND time <= now() "
        f"GROUP BY time(1d, {offset_minutes}m) fill(null) tz('{plant.timezone}')",
        "$col",
    )
    description = (
        f"What {counter.name} has counted since {hour:02}:{minute:02} ({plant.timezone}), "
        "as the report gives it. It is renewed every 30 s."
    )
    panel = panels.tile(f"{counter.title} today", description, unit_id(counter.unit), query)
    return panel.decimals(counter.decimals or 0)


def trend(
    device: Device,
    signals: Sequence[Signal],
    title: str = "",
    description: str = "",
    setpoints: Sequence[str] = (),
) -> timeseries.Panel:
    """Signals of one unit. A lone one also shows the band between its peaks."""
    first, lone = signals[0], len(signals) == 1
    means = columns([signal.name for signal in signals], "mean")
    queries = [
        Query(over_time(means, device.measurement, _GOOD), "$col"),
        Query(over_time(means, device.measurement, _UNCERTAIN), "$col (uncertain)"),
    ]
    if lone:
        peaks = f'min("{first.name}") AS "Lowest", max("{first.name}") AS "Highest"'
        queries.append(Query(over_time(peaks, device.measurement, _GOOD), "$col"))
    queries += map(_setpoint, setpoints)
    description = (
        f"{description or _about(first)} Lines are means{', shaded to the peaks' * lone}; "
        "orange dots are uncertain, and a gap has no trusted value."
    )
    panel = panels.graph(title or first.title, description, unit_id(first.unit), *queries)
    # Settings are read from a day before the range, which at the poll's pace is too many steps.
    panel.interval(_least_step(signals, 30 if setpoints else 1))
    panel.override_by_query("B", panels.properties(_DOTS))
    if lone:
        shade = {"custom.fillBelowTo": "Lowest", "custom.fillOpacity": 15}
        panel.override_by_name(first.name, panels.properties(panels.colour(panels.RUNNING)))
        panel.override_by_query("C", panels.properties(_BAND))
        panel.override_by_name("Highest", panels.properties(shade))
    if any(signal.deadband for signal in signals):
        panel.span_nulls(_deadband_ms(signals)).line_interpolation(
            kinds.LineInterpolation.STEP_AFTER
        )
    if setpoints:
        _draw_setpoints(panel, setpoints)
    if len({(signal.low, signal.high) for signal in signals}) == 1:
        panels.with_limits(panel, first.low, first.high)
    return panel


def deviations(
    device: Device, signals: Sequence[Signal], reference: str, title: str, description: str
) -> timeseries.Panel:
    """How far each signal is from the point `reference`, in percent."""
    select = ", ".join(
        f'(mean("{each.name}") / mean("{reference}") - 1) * 100 AS "{each.name}"'
        for each in signals
    )
    query = Query(over_time(select, device.measurement, _GOOD), "$col")
    return panels.graph(title, description, unit_id("%"), query).interval(_least_step(signals))


def hourly(plant: Plant, counters: Sequence[Signal]) -> timeseries.Panel:
    """Counters of one unit, the later ones drawn over the first."""
    queries = []
    for name in (counter.name for counter in counters):
        where = f"{CHOSEN} AND \"point\" = '{name}' AND \"period\" = 'hour'"
        steps = over_time(f'sum("quantity") AS "{name}"', CONSUMPTION, where, during=_WHOLE_STEPS)
        queries.append(Query(f"{steps} tz('{plant.timezone}')", "$col"))
    description = (
        "What was counted in each hour, or in longer steps over a long range, as the report gives "
        "it. An hour appears when it has ended."
    )
    title = f"{counters[0].title}: consumption"
    return panels.bars(title, description, unit_id(counters[0].unit), *queries).interval("1h")


def states(
    device: Device, signals: Sequence[Signal], title: str, description: str, meanings: panels.States
) -> statetimeline.Panel:
    """A code has no mean. Where zero is OK, the highest is shown, lest a short fault hide."""
    function = "max" if meanings.get(0) == panels.OK else "last"
    select = columns([signal.name for signal in signals], function)
    query = Query(over_time(select, device.measurement, CHOSEN), "$col")
    panel = panels.timeline(title, description, meanings, query).interval(_least_step(signals))
    return panel.span_nulls(any(each.deadband for each in signals) and _deadband_ms(signals))


def _about(signal: Signal) -> str:
    return f"{signal.description.rstrip('.') or signal.title}."


def _least_step(signals: Sequence[Signal], floor_seconds: int = 1) -> str:
    """Two polls long, so that a step is empty only if a poll is missing."""
    return f"{max(floor_seconds, *(ceil(2 * each.interval_seconds) for each in signals))}s"


def _deadband_ms(signals: Sequence[Signal]) -> int:
    """The longest that two steps can lie apart without a gap between their samples."""
    return ceil(2000 * (REFRESH_SECONDS + max(each.interval_seconds for each in signals)))


def _setpoint(name: str) -> Query:
    """A setting is sent daily. Nulls must not get out: Grafana would convert them to zeros."""
    span = "time >= ${__from}ms - 25h AND time <= ${__to}ms"
    return Query(
        f'SELECT "held" FROM (SELECT last("value") AS "held" FROM "settings" WHERE {CHOSEN} AND '
        f"\"setting\" = '{name}' AND {span} GROUP BY time($__interval) fill(previous)) "
        f'WHERE "held" =~ /^-?[0-9]/ AND {span}',
        name,
    )


def _draw_setpoints(panel: timeseries.Panel, names: Sequence[str]) -> None:
    """Settings are text in InfluxDB, so Grafana turns them into numbers."""
    conversions = [{"targetField": name, "destinationType": "number"} for name in names]
    options = {"conversions": conversions}
    panel.with_transformation(DataTransformerConfig("convertFieldType", options=options))
    for name in names:
        style = {**_DASHES, "custom.lineInterpolation": "stepAfter", "custom.showPoints": "never"}
        panel.override_by_name(name, panels.properties(style))
