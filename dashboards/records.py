"""Builds the tables of events, of settings, and of the tables that were read from instruments."""

from collections.abc import Sequence

from grafana_foundation_sdk.builders import table

from historian.model.events import LAST_SWEEPS, SWEPT_FIELD

from . import panels
from .queries import CHOSEN, LAST_DAYS, Query, columns

_MAX_EVENTS = 1000
_TO_THE_SECOND = {"unit": "dateTimeAsIso", "custom.width": 170}


def events(title: str, description: str, condition: str = "") -> table.Panel:
    names = ("device", "kind", "subject", "severity", "message", "old", "new", "actor")
    where = f"{CHOSEN} AND {condition}" if condition else CHOSEN
    query = Query(
        f'SELECT {columns(names)} FROM "events" WHERE {where} AND $timeFilter '
        f"ORDER BY time DESC LIMIT {_MAX_EVENTS}"
    )
    description += f" The table shows the newest {_MAX_EVENTS} in the time range."
    panel = panels.rows(title, description, _headings(*names), query).filterable(True)
    wide = panels.properties({"custom.minWidth": 400, "custom.inspect": True})
    panel.override_by_name("Time", panels.properties(_TO_THE_SECOND))
    widths = {"Device": 110, "Kind": 100, "Subject": 220, "Old": 90, "New": 90, "Actor": 110}
    panels.set_widths(panel, widths)
    return panel.override_by_name("Message", wide).no_value("None").height(10)


def settings() -> table.Panel:
    query = Query(
        f'SELECT last("value") AS "value" FROM "settings" WHERE {CHOSEN} '
        f'AND {LAST_DAYS} GROUP BY "device", "setting"'
    )
    headings = _headings("device", "setting", "value") | {"Time": "Confirmed"}
    description = "The last value that was read of each setting, within the past two days."
    panel = panels.rows("Settings", description, headings, query).filterable(True).height(10)
    return panel.override_by_name("Confirmed", panels.properties(_TO_THE_SECOND))


def sweep(name: str, names: Sequence[str]) -> table.Panel:
    select = ", ".join([columns(names[:1], "last"), columns([*names[1:], SWEPT_FIELD])])
    query = Query(
        f'SELECT {select} FROM "{LAST_SWEEPS}" WHERE {CHOSEN} AND "table" = \'{name}\' '
        'AND time > ${__to}ms - 2d AND time <= ${__to}ms GROUP BY "index"'
    )
    headings = {"index": "Index", **{each: each for each in names}, SWEPT_FIELD: "Last read"}
    description = (
        "The table as it was at the end of the time range. If an entry was last read earlier than "
        "the others, it has been removed from the instrument's table."
    )
    panel = panels.rows(name.replace("_", " ").capitalize(), description, headings, query)
    panel.unit("string")  # Any other unit would round the numbers.
    return panel.override_by_name("Last read", panels.properties(panels.AS_TIME)).height(12)


def _headings(*names: str) -> dict[str, str]:
    return {"Time": "Time"} | {name: name.capitalize() for name in names}
