"""Raw InfluxQL, in the part of the language that InfluxDB 1, 2 and 3 share.

Only names that the configuration has validated stand in a query; labels and units never do.
Variables stand only inside `/^…$/`, where Grafana escapes them. Every query has a time bound,
without which InfluxDB 3 would look at one day only.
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
EVER = "time > '2000-01-01T00:00:00Z'"
"""For what stands until it is changed, however long ago that was."""


@dataclass
class Query(Dataquery, Builder[Dataquery]):
    """The SDK has no builder for InfluxDB."""

    text: str
    alias: str = ""
    """The name of each series. Without one, the result is a table."""
    ref_id: str = "A"

    def build(self) -> Dataquery:
        return self

    def to_json(self) -> dict[str, object]:
        shape = {"resultFormat": "time_series", "alias": self.alias}
        return {
            "refId": self.ref_id,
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
    groups = ", ".join(["time($__interval)", *(f'"{tag}"' for tag in tags)])
    return (
        f'SELECT {select} FROM "{measurement}" WHERE {where} AND {during} '
        f"GROUP BY {groups} fill(null)"
    )


def tag_values(measurement: str, tag: str, where: str = "") -> str:
    condition = f"{where} AND {EVER}" if where else EVER
    return f'SHOW TAG VALUES FROM "{measurement}" WITH KEY = "{tag}" WHERE {condition}'
