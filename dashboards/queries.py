"""Raw InfluxQL, in the part of the language that InfluxDB 1, 2 and 3 share.

Only names that the configuration has validated stand in a query; labels and units never do.
Text variables stand inside `/^…$/` and are written `$name`, so that Grafana escapes them. Others
are written `${name}`: Grafana 12.4 would escape `$name` anywhere between two slashes, such as those
of a pattern and of `Europe/Berlin`.

InfluxDB 3 Core fails a query that opens more than 432 files, and makes a file for each ten minutes
that have rows. So each query is bounded by the time range, or looks back only a few days.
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
"""The collector writes its own state every 30 s."""
LAST_DAYS = "time > now() - 2d AND time <= now() + 1h"
"""For facts that are written daily. It leaves out rows that a wrong clock has put in the future."""


@dataclass
class Query(Dataquery, Builder[Dataquery]):
    """The SDK has no builder for InfluxDB."""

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
    """The query of an annotation. Grafana drops a row with a null, so `device` is not asked for."""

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
    """The condition for one device of the chosen site."""
    return f"{SITE} AND \"device\" = '{device}'"


def columns(names: Iterable[str], function: str = "") -> str:
    """A select list. With a function, each column keeps its name."""
    return ", ".join(
        f'{function}("{name}") AS "{name}"' if function else f'"{name}"' for name in names
    )


def over_time(
    select: str, measurement: str, where: str, *tags: str, during: str = "$timeFilter"
) -> str:
    """One value for each step of the graph, and null where there is none, which draws a gap."""
    groups = ", ".join(["time(${__interval})", *(f'"{tag}"' for tag in tags)])
    return (
        f'SELECT {select} FROM "{measurement}" WHERE {where} AND {during} '
        f"GROUP BY {groups} fill(null)"
    )


def tag_values(measurement: str, tag: str, where: str) -> str:
    """Those that have rows in the time range."""
    during = "time >= ${__from}ms AND time <= ${__to}ms"
    return f'SHOW TAG VALUES FROM "{measurement}" WITH KEY = "{tag}" WHERE {where} AND {during}'
