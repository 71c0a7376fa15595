"""Lists the addresses of the API. The server and the OpenAPI description both use this list."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from historian.model import alarms
from historian.model.queries import SAMPLE_KEYS, Rows
from historian.model.status_rows import KEYS as STATUS_KEYS
from historian.servers.web.api import live, stored
from historian.servers.web.api.arguments import (
    AGG,
    BETWEEN,
    BY,
    COUNTER,
    DEVICE,
    EVERY,
    FORMAT,
    FROM,
    KIND,
    ONE_DEVICE,
    POINT,
    TO,
    WIDE,
    Argument,
)

PREFIX = "/api/v1"


class Route(NamedTuple):
    summary: str
    arguments: Sequence[Argument]
    keys: Sequence[str]
    """The keys that a row can have, without those that are named after a point."""
    rows: Callable[..., Rows[Any]]
    """It takes the `ServerPlant` if the route is live, or else a `History`, and then `asked`."""
    is_live: bool = False


_FIGURES = ("opening", "closing", "quantity", "unit", "coverage", "estimated", "adjustment")

ROUTES = {
    "points": Route(
        "The points of the running devices.",
        (DEVICE, FORMAT),
        live.POINT_KEYS,
        live.points,
        is_live=True,
    ),
    "latest": Route(
        "The newest sample of each point.",
        (POINT, DEVICE, FORMAT),
        SAMPLE_KEYS,
        live.latest,
        is_live=True,
    ),
    "samples": Route(
        "Stored samples or their aggregates, oldest first, as from `historian query`.",
        (POINT, DEVICE, FROM, TO, BETWEEN, EVERY, AGG, WIDE, FORMAT),
        (*SAMPLE_KEYS, "agg", "coverage"),
        stored.samples,
    ),
    "report": Route(
        "The consumption of counters in each period, as from `historian report`.",
        (COUNTER, BY, FROM, TO, FORMAT),
        ("start", "end", *_FIGURES, "excluded", "wrapped", "device", "point"),
        stored.report,
    ),
    "events": Route(
        "The event log, oldest first, as from `historian events`.",
        (DEVICE, KIND, FROM, TO, FORMAT),
        ("id", "time", "device", "kind", "subject", "severity", "message", "old", "new", "actor"),
        stored.events,
    ),
    "alarms": Route(
        "The active alarms, the most urgent first, as from `historian alarms`.",
        (FORMAT,),
        alarms.KEYS,
        live.alarms,
        is_live=True,
    ),
    "gaps": Route(
        "The gaps in a device's history, as from `historian gaps`.",
        (ONE_DEVICE, FROM, TO, FORMAT),
        ("start", "end", "reason", "points"),
        stored.gaps,
    ),
    "status": Route(
        "The state of the collector and its parts, as from `historian status`.",
        (FORMAT,),
        STATUS_KEYS,
        live.status,
        is_live=True,
    ),
}
