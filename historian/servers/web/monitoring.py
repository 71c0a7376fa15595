"""Serves `/health` and `/metrics`. Their keys, names and labels are public."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from types import SimpleNamespace
from typing import get_args

from flask import Blueprint, Response

from historian.model.events import Severity
from historian.servers.web.state import Snapshot, current_state

routes = Blueprint("monitoring", __name__)

_Series = Iterable[tuple[Mapping[str, str], float]]
_COUNTS = {
    "polls": "Polls that were started.",
    "timeouts": "Requests that got no reply in time.",
    "checksum_errors": "Replies that were corrupted.",
    "exceptions": "Requests that the device refused.",
    "skipped": "Polls that were skipped because the bus was still busy.",
    "replies": "Replies that were received.",
    "reply_seconds": "The total time that the replies took.",
}


@routes.get("/health")
def health() -> tuple[dict[str, object], int]:
    problems = current_state().snapshot().status.problems
    return {"healthy": not problems, "problems": problems}, 503 if problems else 200


@routes.get("/metrics")
def metrics() -> Response:
    from prometheus_client import Metric, generate_latest

    def collect() -> Iterator[Metric]:
        for name, meaning, series in _families(state.snapshot()):
            kind = "counter" if name.endswith("_total") else "gauge"
            family = Metric(f"historian_{name.removesuffix('_total')}", meaning, kind)
            for labels, value in state.budget.paced(series):
                family.add_sample(f"historian_{name}", dict(labels), value)
            yield family

    state = current_state()
    text = generate_latest(SimpleNamespace(collect=collect))
    return Response(text, content_type="text/plain; version=0.0.4; charset=utf-8")


def _families(snapshot: Snapshot) -> Iterator[tuple[str, str, _Series]]:
    """Yield the name, the help text and the series of each metric."""
    status = snapshot.status
    yield "healthy", "1 while /health answers 200.", [({}, not status.problems)]
    yield "start_time_seconds", "When the collector started.", [({}, status.started_ms / 1000)]
    yield "store_bytes", "The size of the store.", [({}, status.store_bytes)]
    yield "store_up", "1 while samples can be stored.", [({}, not status.store_error)]
    if not snapshot.alarms_error:
        counts = Counter(alarm.severity for alarm in snapshot.alarms)
        series = [({"severity": each}, counts[each]) for each in get_args(Severity)]
        yield "alarms", "Active alarms.", series

    buses = [({"bus": each.name}, each) for each in status.buses]
    yield "bus_up", "1 while the port is open.", [(at, b.state == "open") for at, b in buses]
    yield "bus_load_ratio", "The share of time in use.", [(at, b.load) for at, b in buses]

    devices = [
        ({"bus": d.bus, "device": d.name}, d) for d in status.devices if d.state != "disabled"
    ]
    yield "device_up", "1 while the device answers.", [(at, d.answers) for at, d in devices]
    for name, meaning in _COUNTS.items():
        yield f"device_{name}_total", meaning, [(at, getattr(d.tally, name)) for at, d in devices]

    outputs = [({"output": each.name}, each) for each in status.outputs]
    yield "output_up", "1 while the output can send.", [(at, not o.error) for at, o in outputs]
    for name, field, meaning in (
        ("backlog_samples", "backlog", "Samples not sent yet, or a notifying output's messages."),
        ("backlog_seconds", "backlog_seconds", "The age of the oldest of them."),
        ("rejected_total", "rejected", "Values that the destination permanently rejected."),
    ):
        yield f"output_{name}", meaning, [(at, getattr(o, field)) for at, o in outputs]
