"""All that a command can ask for."""

from dataclasses import asdict
from typing import Any

from historian.collector import Collector
from historian.control import acknowledging, raw_request, reading, settings, totals
from historian.control.calls import OnCollector, OnDevice, OnStore


def _status(collector: Collector, actor: str) -> dict[str, Any]:
    status = collector.status()
    return asdict(status) | {"problems": status.problems}


OPERATIONS: dict[str, OnCollector | OnDevice | OnStore] = {
    "status": OnCollector(_status),
    "reload": OnCollector(Collector.reload),
    "ack": OnStore(acknowledging.acknowledge),
    "ask": OnCollector(raw_request.ask_on_bus),
    "adjust": OnStore(totals.adjust),
    "review": OnStore(totals.review),
    "close-spans": OnStore(totals.close_spans),
    "import": OnStore(totals.import_),
    "read": OnDevice(reading.read, recorded=False),
    "settings": OnDevice(settings.settings, recorded=False),
    "restore": OnDevice(settings.restore, recorded=True),
    "write": OnDevice(settings.write, recorded=True),
    "sync-clock": OnDevice(settings.sync_clock, recorded=True),
    "sweep": OnDevice(settings.sweep, recorded=True),
}
