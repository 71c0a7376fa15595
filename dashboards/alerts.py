"""Builds the alert rules of one site.

Each site has its own rules. A query over all sites would not notice a site that sends no data.
"""

from typing import Any, NamedTuple

from historian.model.names import dashboard_uid

from .queries import SOURCE_UID, Query


class _Rule(NamedTuple):
    name: str
    title: str
    summary: str
    query: str
    """The query. `{where}` is replaced with the condition for the site and the time range."""
    window_seconds: int
    evaluator: dict[str, Any]
    without_data: str


_BELOW_ONE = {"type": "lt", "params": [1]}
_RULES = (
    _Rule(
        "heartbeat",
        "Collector silent",
        "No data has arrived for 5 minutes. The collector is stopped, or cannot reach InfluxDB.",
        'SELECT count("heartbeat") FROM "collector" WHERE {where}',
        300,
        _BELOW_ONE,
        "Alerting",
    ),
    _Rule(
        "offline",
        "Device offline",
        "{{ $labels.device }} has not answered for 2 minutes. `historian status` gives the cause.",
        'SELECT max("up") FROM "link" WHERE {where} GROUP BY "device"',
        120,
        _BELOW_ONE,
        "OK",
    ),
    _Rule(
        "critical",
        "Critical event",
        "Critical: {{ $labels.device }} {{ $labels.subject }}. `historian events` has the message.",
        'SELECT count("message") FROM "events" WHERE {where} AND "severity" = \'critical\' '
        'AND "new" != \'clear\' AND "new" != \'acknowledged\' GROUP BY "device", "subject"',
        600,
        {"type": "gt", "params": [0]},
        "OK",
    ),
)


def alert_rules(site: str) -> dict[str, Any]:
    rules = [_provision(site, rule) for rule in _RULES]
    return {"groups": [{"name": "historian", "folder": site, "interval": "1m", "rules": rules}]}


def _provision(site: str, rule: _Rule) -> dict[str, Any]:
    query = Query(rule.query.format(where=f"\"site\" = '{site}' AND $timeFilter"), "$col")
    reduce = {"type": "reduce", "expression": "A", "reducer": "last"}
    compare = {
        "type": "threshold",
        "expression": "B",
        "conditions": [{"evaluator": rule.evaluator}],
    }
    window = {"from": rule.window_seconds, "to": 0}
    return {
        "uid": dashboard_uid(site, rule.name, "alert"),
        "title": f"{rule.title} at {site}",
        "condition": "C",
        "for": "0s",
        "noDataState": rule.without_data,
        "execErrState": "Error",
        "labels": {"site": site},
        "annotations": {"summary": rule.summary},
        "data": [
            {
                "refId": "A",
                "datasourceUid": SOURCE_UID,
                "relativeTimeRange": window,
                "model": query.to_json(),
            },
            {"refId": "B", "datasourceUid": "__expr__", "model": reduce},
            {"refId": "C", "datasourceUid": "__expr__", "model": compare},
        ],
    }
