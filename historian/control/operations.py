"""Lists every operation that a command can request, by its name on the control socket."""

from dataclasses import asdict
from typing import Any

from historian.collector import Collector
from historian.collector.actions import acknowledging, entering, shelving
from historian.control import calculating, closing, output_tests, totals
from historian.control.calls import OnCollector, OnSource, OnStore


def _status(collector: Collector, actor: str) -> dict[str, Any]:
    status = collector.status()
    return asdict(status) | {"problems": status.problems}


OPERATIONS: dict[str, OnCollector | OnSource | OnStore] = {
    "status": OnCollector(_status),
    "reload": OnCollector(Collector.reload),
    "ack": OnStore(acknowledging.acknowledge),
    "shelve": OnStore(shelving.shelve),
    "unshelve": OnStore(shelving.unshelve),
    "tested": OnStore(output_tests.tested),
    "enter": OnStore(entering.enter),
    "adjust": OnStore(totals.adjust),
    "review": OnStore(totals.review),
    # `close` uses these three.
    "freeze": OnStore(closing.freeze),
    "close": OnStore(closing.close),
    "reopen": OnStore(closing.reopen),
    # `recalculate` uses these three.
    "calculate": OnStore(calculating.calculate),
    "close-spans": OnStore(totals.close_spans),
    "import": OnStore(totals.import_),
    # This sends one request for `scan` or `probe`.
    "ask": OnSource("ask"),
    "read": OnSource("read"),
    "settings": OnSource("settings"),
    # This is `settings --restore`.
    "restore": OnSource("restore", is_recorded=True),
    "write": OnSource("write", is_recorded=True),
    "sync-clock": OnSource("sync-clock", is_recorded=True),
    "sweep": OnSource("sweep", is_recorded=True),
}
