"""Panels of what is kept beside the samples: links, alarms, events, settings and sweeps."""

from collections.abc import Sequence

from grafana_foundation_sdk.builders import stat, table

from . import panels
from .queries import CHOSEN, EVER, Query, columns

LINK: panels.States = {0: ("Not answering", panels.FAULT), 1: ("Answering", panels.QUIET)}
_MAX_EVENTS = 1000


def link_state(title: str, where: str = CHOSEN) -> stat.Panel:
    query = Query(f'SELECT last("up") FROM "link" WHERE {where} AND time > now() - 2m', "up")
    description = "Whether the device answers. Unknown if the collector has been silent for 2 min."
    return (
        panels.tile(title, description, "none", query)
        .mappings(panels.mappings({**LINK, 1: ("Answering", panels.NORMAL)}))
        .thresholds(panels.steps(panels.WARNING))
        .no_value("Unknown")
    )


def standing_alarms() -> table.Panel:
    query = Query(
        'SELECT "state", "severity", "message" FROM (SELECT last("new") AS "state", "severity", '
        f'"message" FROM "events" WHERE {CHOSEN} AND "kind" = \'alarm\' AND {EVER} '
        f'GROUP BY "device", "subject") WHERE "state" != \'clear\' AND {EVER} '
        'GROUP BY "device", "subject"'
    )
    headings = _headings("device", "subject", "severity", "state", "message")
    description = "Alarms that have not cleared, whatever the time range, with their last change."
    panel = panels.rows("Standing alarms", description, query, headings | {"subject": "Alarm"})
    return panel.no_value("None").height(6)


def events(title: str, description: str, condition: str = "") -> table.Panel:
    names = ("device", "kind", "subject", "severity", "message", "old", "new", "actor")
    where = f"{CHOSEN} AND {condition}" if condition else CHOSEN
    query = Query(
        f'SELECT {columns(names)} FROM "events" WHERE {where} AND $timeFilter '
        f"ORDER BY time DESC LIMIT {_MAX_EVENTS}"
    )
    description += f" The newest {_MAX_EVENTS} in the time range."
    panel = panels.rows(title, description, query, _headings(*names))
    wide = panels.properties({"custom.minWidth": 400, "custom.inspect": True})
    return panel.min_width(90).override_by_name("Message", wide).height(10)


def settings() -> table.Panel:
    query = Query(
        f'SELECT last("value") AS "value" FROM "settings" WHERE {CHOSEN} '
        'AND time > now() - 3d GROUP BY "device", "setting"'
    )
    headings = _headings("device", "setting", "value") | {"Time": "Confirmed"}
    description = "Each setting as it was last read, in the past three days."
    return panels.rows("Settings", description, query, headings).height(10)


def sweep(name: str, names: Sequence[str]) -> table.Panel:
    select = ", ".join([columns(names[:1], "last"), *(f'"{each}"' for each in names[1:])])
    query = Query(
        f'SELECT {select} FROM "tables" WHERE {CHOSEN} AND "table" = \'{name}\' '
        f'AND {EVER} AND time <= ${{__to}}ms GROUP BY "index"'
    )
    headings = {"Time": "Swept", "index": "Index", **{each: each for each in names}}
    description = (
        "Each entry as last swept before the end of the time range. One that is older than the "
        "others has since been taken out of the table."
    )
    title = name.replace("_", " ").capitalize()
    return panels.rows(title, description, query, headings).height(12)


def _headings(*names: str) -> dict[str, str]:
    return {"Time": "Time"} | {name: name.capitalize() for name in names}
