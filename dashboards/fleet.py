"""Builds the dashboard of all sites. It names no site, so a new site appears automatically."""

from grafana_foundation_sdk.builders import dashboard as sdk
from grafana_foundation_sdk.builders import table
from grafana_foundation_sdk.models import dashboard as model

from historian.model.events import SITES, TODAY
from historian.model.status import MAX_BACKLOG_SECONDS

from . import condition, panels
from .board import FLEET_UID, Board
from .panels import FAULT, NORMAL, WARNING, properties, step
from .queries import RECENT, Query

_COLOURED = {"custom.cellOptions": {"type": "color-text"}}
_RANKS: panels.States = {
    0: ("Silent", FAULT),
    1: ("Critical alarm", FAULT),
    2: ("Warning", WARNING),
    3: panels.OK,
    4: ("Running", panels.GREY),
}
"""The condition of a site, by the sum of the columns `running` and `level`.

A collector of release 0.1 reports only that it is running.
"""


def fleet() -> Board:
    board = Board(FLEET_UID, "Fleet", "24h")
    board.dashboard.timezone("browser").timepicker(sdk.TimePicker().hidden(True))
    today, alarms = _today(), condition.active_alarms(of=("site", "device")).height(8)
    link = {"title": "List the site's dashboards", "url": "/dashboards?tag=site:${__value.raw}"}
    for panel in (today, alarms):
        panel.override_by_name("Site", properties({"links": [link]}))
    board.add(_sites().height(14), today, widths=(14, 10))
    board.add(alarms)
    return board


def _sites() -> table.Panel:
    """Return the table of sites. It uses only the last 2 minutes, so it shows no old figures."""
    figures = (
        '4 * last("heartbeat") AS "running", -1 - last("alarm_level") AS "level", '
        'last("devices_answering") AS "answering", last("devices") AS "devices", '
        'last("alarms") AS "alarms", max("backlog_seconds") AS "backlog"'
    )
    queries = [
        Query(f'SELECT {select} FROM "{measurement}" WHERE {during} GROUP BY "site"', ref_id=name)
        for name, select, measurement, during in (
            ("listed", 'last("overview") AS "overview"', SITES, "time > now() - 17d"),
            ("heard", 'last("heartbeat") AS "heard"', "collector", "time > now() - 2d"),
            ("figures", figures, "collector", RECENT),
        )
    ]
    ranked = {"reducer": "sum", "include": ["running", "level"]}
    before = [
        *(
            step("organize", only=each, excludeByName={"Time": True})
            for each in ("listed", "figures")
        ),
        step("merge"),
        step("calculateField", mode="reduceRow", reduce=ranked, alias="rank"),
        step("sortBy", sort=[{"field": "rank"}]),
    ]
    headings = {
        "site": "Site",
        "rank": "Condition",
        "Time": "Heartbeat",
        "answering": "Answering",
        "devices": "Devices",
        "alarms": "Alarms",
        "backlog": "Backlog",
        "overview": "Dashboard",
        **dict.fromkeys(("heard", "running", "level"), ""),
    }
    description = (
        "The site in the worst condition is first. A site is silent if no data has arrived from it "
        "for 2 minutes. After 17 days without data, it is removed from the list. The backlog is "
        "the age of the site's oldest unsent record."
    )
    panel = panels.rows("Sites", description, headings, *queries, before=before)
    panel.override_by_name("Condition", panels.coloured_text(_RANKS, width=120))
    panel.override_by_name(
        "Heartbeat", properties({"unit": "dateTimeFromNow", "custom.width": 150})
    )
    for name, limit, unit in (("Alarms", 1, "none"), ("Backlog", MAX_BACKLOG_SECONDS, "s")):
        colours = panels.steps(NORMAL, (limit, WARNING)).build()
        style = {**_COLOURED, "thresholds": colours, "unit": unit, "decimals": 0}
        panel.override_by_name(name, properties(style))
    opens = model.RegexMap(model.DashboardRegexMapOptions(".+", model.ValueMappingResult("Open")))
    link = {"title": "Open the site's overview", "url": "/d/${__value.raw}"}
    return panel.override_by_name("Dashboard", properties({"mappings": [opens], "links": [link]}))


def _today() -> table.Panel:
    """Return the table of today's consumption at all sites.

    Each row holds the end of its day, because sites differ in their time zone and `day_starts`.
    """
    query = Query(
        f'SELECT last("quantity") AS "quantity", "unit" FROM "{TODAY}" WHERE "main" = 1 '
        'AND "day_ends" > ${__to} AND time > now() - 26h AND time <= now() '
        'GROUP BY "site", "device", "point"'
    )
    headings = {"site": "Site", "device": "Device", "point": "Counter", "quantity": "Today"}
    description = (
        "The quantity that each main counter has counted in the current day of its site. A silent "
        "site shows the last quantity that it sent."
    )
    order = [step("sortBy", sort=[{"field": "site"}])]
    panel = panels.rows(
        "Consumption today", description, headings | {"unit": "Unit"}, query, before=order
    )
    panels.set_widths(panel, {"Site": 110, "Device": 110, "Today": 120, "Unit": 80})
    return panel.decimals(3).filterable(True).no_value("None")
