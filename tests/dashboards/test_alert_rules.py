"""Grafana's alert rules, run against a real InfluxDB."""

import operator

from tests.dashboards.histories import (
    HOUR,
    MINUTE,
    NOW,
    SECOND,
    alarm,
)
from tests.support.grafana import provisioning, run_query


def firing(history):
    """Return the title and the labels of each rule whose threshold is crossed."""
    [group] = provisioning(history.folder / "alerting/historian-plant.yaml")["groups"]
    fired = []
    for rule in group["rules"]:
        query, reduce, threshold = rule["data"]
        assert (reduce["model"]["expression"], threshold["model"]["expression"]) == ("A", "B")
        since = f"{query['relativeTimeRange']['from']}s"
        rows = run_query(history.influx, query["model"]["query"], NOW, since)
        evaluator = threshold["model"]["conditions"][0]["evaluator"]
        is_beyond = getattr(operator, evaluator["type"])
        if not rows and rule["noDataState"] == "Alerting":
            fired.append((rule["title"], {}))
        for row in rows:
            *labels, _time, (_, value) = row.items()
            if is_beyond(value, evaluator["params"][0]):
                fired.append((rule["title"], dict(labels)))
    return fired


def test_alerts_fire_for_their_own_cause_and_site(history):
    history.add((NOW - 6 * MINUTE, "collector", "heartbeat=1"))
    history.influx.write(f"collector,site=plant2 heartbeat=1 {NOW * 10**6}")
    assert firing(history) == [("Collector silent at plant", {})]

    history.add(
        (NOW - MINUTE, "collector", "heartbeat=1"),
        (NOW - MINUTE, "link,bus=line1,device=meter", "up=1"),
        (NOW - 30 * SECOND, "link,bus=line1,device=meter", "up=0"),
        alarm(NOW - MINUTE, "mild", "active"),
        alarm(NOW - MINUTE, "over", "clear", "critical"),
        alarm(NOW - HOUR, "past", "active", "critical"),
    )
    assert firing(history) == []

    history.add(
        (NOW - MINUTE, "link,bus=line1,device=pool", "up=0"),
        alarm(NOW - MINUTE, "memory", "active", "critical"),
    )
    assert firing(history) == [
        ("Device offline at plant", {"device": "pool"}),
        ("Critical event at plant", {"device": "meter", "subject": "memory"}),
    ]
