"""Builds InfluxQL queries, in the part of the language that InfluxDB 1, 2 and 3 share.

A query contains only names that the configuration has validated. It never contains a label or a
unit.

Text variables are inside `/^…$/` and are written `$name`, so that Grafana escapes them. Other
variables are written `${name}`. The reason is that Grafana 12.4 escapes `$name` anywhere between
two slashes, such as the slash of a pattern and the slash in `Europe/Berlin`.

InfluxDB 3 Core makes a file for each ten minutes that have rows, and fails a query that opens more
than 432 files. So each query reads only the time range, or only the last few days.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from grafana_foundation_sdk.cog.builder import Builder
from grafana_foundation_sdk.cog.variants import Dataquery
from grafana_foundation_sdk.models.common import DataSourceRef

SOURCE_UID = "historian"
SOURCE = DataSourceRef(type_val="influxdb", uid="${datasource}")
SITE = '"site" =~ /^$site$/'
CHOSEN = f'{SITE} AND "device" =~ /^$device$/'
RECENT = "time > now() - 2m"
"""The condition for the collector's current state, which it writes every 30 s."""
LAST_DAYS = "time > now() - 2d AND time <= now() + 1h"
"""The condition for rows that are written daily. It excludes future rows from a wrong clock."""


@dataclass
class Query(Dataquery, Builder[Dataquery]):
    """An InfluxQL query. Grafana's SDK has no builder for InfluxDB."""

    text: str
    alias: str = ""
    """The name of each series. Without one, the result is a table."""
    ref_id: str = ""
    """A panel gives a letter to each query that has none."""

    def build(self) -> Dataquery:
        return self

    def to_json(self) -> dict[str, object]:
        shape = {"resultFormat": "time_series", "alias": self.alias}
        return {
            "refId": self.ref_id or "A",
            "rawQuery": True,
            "query": self.text,
            **(shape if self.alias else {"resultFormat": "table"}),
        }


class EventMarks(Query):
    """The query of an annotation. It omits `device`, because Grafana drops a row with a null."""

    def __init__(self, condition: str) -> None:
        super().__init__(
            'SELECT "message", "subject", "kind", "severity" FROM "events" '
            f"WHERE {CHOSEN} AND {condition} AND $timeFilter ORDER BY time DESC LIMIT 200"
        )

    def to_json(self) -> dict[str, object]:
        return {
            "refId": "Anno",
            "fromAnnotations": True,
            "query": self.text,
            "textColumn": "message",
            "titleColumn": "events.subject",
            "tagsColumn": "kind,severity",
        }


def named(device: str) -> str:
    """Return the condition for one device of the chosen site."""
    return f"{SITE} AND \"device\" = '{device}'"


def columns(names: Iterable[str], function: str = "") -> str:
    """Return a list of columns for SELECT. With a function, each column keeps its name."""
    return ", ".join(
        f'{function}("{name}") AS "{name}"' if function else f'"{name}"' for name in names
    )


def over_time(
    select: str, measurement: str, where: str, *tags: str, during: str = "$timeFilter"
) -> str:
    """Return a query for one value in each time step. An empty step is null, and so a gap."""
    groups = ", ".join(["time(${__interval})", *(f'"{tag}"' for tag in tags)])
    return (
        f'SELECT {select} FROM "{measurement}" WHERE {where} AND {during} '
        f"GROUP BY {groups} fill(null)"
    )


def tag_values(measurement: str, tag: str, where: str) -> str:
    """Return a query for the values of a tag that have rows in the time range."""
    during = "time >= ${__from}ms AND time <= ${__to}ms"
    return f'SHOW TAG VALUES FROM "{measurement}" WITH KEY = "{tag}" WHERE {where} AND {during}'
