"""Builds the consumption panels of a device, and the consumption dashboard of a site.

A correction is an additional row, one nanosecond later, so every query sums the rows. Each unit has
its own series, so quantities in different units are never added.
"""

from collections.abc import Sequence

from grafana_foundation_sdk.builders import stat, timeseries
from grafana_foundation_sdk.models import common as kinds
from grafana_foundation_sdk.models import dashboard as model

from historian.model.events import BY_PERIOD, TODAY, UNIT_TAG
from historian.model.names import dashboard_uid

from . import panels, variables
from .board import SiteBoard
from .queries import CHOSEN, Query, over_time, tag_values
from .site import DeviceView, Signal, SiteView
from .text import unit_id

_CLOCKS_CHANGED_HOUR = 3
_WITH_UNIT = f"$col ($tag_{UNIT_TAG})"
_CHOSEN_PERIOD = BY_PERIOD["day"].replace("day", "${period}")
_RANGE = "time >= ${__from}ms AND time < ${__to}ms"
"""The time range without its end. `$timeFilter` could separate a period from its corrections."""
_WHOLE_STEPS = "time >= ${__from}ms - ${__interval} AND time <= ${__to}ms + ${__interval}"
"""The time range plus one step at each end.

Incomplete steps, whose sums are too low, are hidden.
"""


def today(site: SiteView, counter: Signal, where: str = CHOSEN) -> stat.Panel:
    """Return the tile for today's consumption.

    The query covers 26 hours, because a day may last 25 hours. The tile shows the last day in it.
    """
    hour, minute = divmod(site.day_starts_minutes, 60)
    # InfluxDB counts the offset in elapsed time from midnight, and clocks change early in the
    # morning. So a later start is counted back from the next midnight, with no change in between.
    offset_minutes = site.day_starts_minutes - (24 * 60 if hour >= _CLOCKS_CHANGED_HOUR else 0)
    query = Query(
        f'SELECT last("quantity") AS "{counter.name}" FROM "{TODAY}" '
        f"WHERE {where} AND \"point\" = '{counter.name}' AND time > now() - 26h AND time <= now() "
        f"GROUP BY time(1d, {offset_minutes}m) fill(null) tz('{site.timezone}')",
        "$col",
    )
    description = (
        f"The quantity that {counter.name} has counted since {hour:02}:{minute:02} "
        f"({site.timezone}). It is the same as in the report, and is updated every 30 s."
    )
    panel = panels.tile(f"{counter.title} today", description, unit_id(counter.unit), query)
    return panel.decimals(counter.decimals or 0)


def hourly(site: SiteView, counters: Sequence[Signal]) -> timeseries.Panel:
    """Return a chart of the hourly consumption of counters that have the same unit.

    Later counters, such as an error volume, are drawn over the first.
    """
    queries = []
    for name in (counter.name for counter in counters):
        select, where = f'sum("quantity") AS "{name}"', f"{CHOSEN} AND \"point\" = '{name}'"
        steps = over_time(select, BY_PERIOD["hour"], where, UNIT_TAG, during=_WHOLE_STEPS)
        queries.append(Query(f"{steps} tz('{site.timezone}')", _WITH_UNIT))
    description = (
        "The quantity in each hour, as in the report. A long time range uses longer steps. An hour "
        "appears when it has ended. The legend shows the unit."
    )
    title = f"{counters[0].title}: consumption"
    panel = panels.bars(title, description, "none", *queries).interval("1h").height(6)
    for query, colour in zip(queries, (panels.RUNNING, panels.WARNING), strict=False):
        panel.override_by_query(query.ref_id, panels.properties(_shades(colour)))
    why = "known after the next reading" if counters[0].is_manual else "no hour has ended yet"
    return panel.no_value(f"None: {why}")


def consumption(site: SiteView, meters: list[DeviceView]) -> SiteBoard:
    point = f'{CHOSEN} AND "point" =~ /^$point$/'
    counters = tag_values(_CHOSEN_PERIOD, "point", CHOSEN)
    units = variables.any_found("unit", "Unit", tag_values(_CHOSEN_PERIOD, UNIT_TAG, point))
    board = SiteBoard(
        site,
        dashboard_uid(site.name, "consumption"),
        "Consumption",
        variables.one_of("device", "Device", [device.name for device in meters]),
        variables.one_of("period", "Period", list(BY_PERIOD), "day"),
        variables.one_found("point", "Counter", counters, meters[0].counters[0].name),
        units.hide(model.VariableHide.HIDE_VARIABLE),
        since="1M/M",
        marks=False,
    )
    chosen = f'FROM "{_CHOSEN_PERIOD}" WHERE {point} AND "{UNIT_TAG}" =~ /^$unit$/ AND {_RANGE}'
    sums = 'sum("quantity") AS "Quantity", sum("estimated") AS "Estimated"'
    each_period = f'{chosen} GROUP BY time(1m), "{UNIT_TAG}" fill(none)'
    decimals = max(counter.decimals or 0 for meter in meters for counter in meter.counters)
    empty = "No period begins in this time range"
    description = (
        "A period is included if it begins in the time range and has ended. The current month is "
        "included up to its last whole day. The estimated part was spread evenly over gaps."
    )

    query = Query(f'SELECT {sums} {chosen} GROUP BY "{UNIT_TAG}"', _WITH_UNIT)
    total = panels.tile("", description, "none", query).title("Total")
    total.text_mode(kinds.BigValueTextMode.VALUE_AND_NAME).wide_layout(False)
    board.add(
        total.justify_mode(kinds.BigValueJustifyMode.CENTER).decimals(decimals).no_value(empty)
    )

    chart = panels.bars("", description, "none", Query(f"SELECT {sums} {each_period}", _WITH_UNIT))
    for name, colour in (("Quantity", panels.RUNNING), ("Estimated", panels.WARNING)):
        chart.override_by_regexp(f"/^{name}/", panels.properties(_shades(colour)))
    board.add(chart.title("Each $period").no_value(empty).height(9))

    query = Query(f'SELECT {sums}, sum("coverage") AS "Coverage" {each_period}')
    headings = {"Time": "Start", "Quantity": "Quantity", UNIT_TAG: "Unit"}
    headings |= {"Estimated": "Estimated", "Coverage": "Coverage"}
    description += " Coverage is the share of the whole period that had reliable readings."
    newest_first = [panels.step("sortBy", sort=[{"field": "Time", "desc": True}])]
    periods = panels.rows("Periods", description, headings, query, before=newest_first)
    periods.override_by_name("Start", panels.properties(panels.AS_TIME))
    periods.override_by_name("Coverage", panels.properties({"unit": "percentunit", "decimals": 1}))
    board.add(periods.decimals(decimals).no_value(empty).height(9))
    return board


def _shades(colour: str) -> dict[str, object]:
    """Return the properties that give each unit its own shade of a colour."""
    return {"color": {"mode": "shades", "fixedColor": colour}}
