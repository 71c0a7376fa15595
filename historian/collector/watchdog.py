"""Tells systemd that the collector lives, and falls silent when only a restart can help.

An offline device, a lost port, a full disk or an InfluxDB outage is no such case: the collector
mends those by itself, and a restart would only interrupt what still works.
"""

import logging
from math import inf

from historian import host
from historian.collector.collector import Collector
from historian.store.salvage import salvage_progress

log = logging.getLogger(__name__)

_PET_SECONDS = 1.0
_RECORDER_HUNG_SECONDS = 120.0


class Watchdog:
    def __init__(self, collector: Collector) -> None:
        self._collector = collector
        self._due_at = -inf
        self._trouble = ""
        self._salvaged, self._salvaged_at = 0, -inf

    def pet(self) -> None:
        """May be called at any rate. It waits for no lock, so a hung part cannot hold it up."""
        now = self._collector.clock.monotonic()
        if now < self._due_at:
            return
        self._due_at = now + _PET_SECONDS
        before, self._trouble = self._trouble, self._hung_part(now)
        if not self._trouble:
            host.notify_supervisor("WATCHDOG=1\nSTATUS=Collecting")
        elif self._trouble != before:
            log.critical("%s; the collector needs a restart", self._trouble)
            host.notify_supervisor(f"STATUS={self._trouble}")

    def _hung_part(self, now: float) -> str:
        # A salvage holds the recorder up for as long as it takes, and a restart would repeat it.
        salvaged = salvage_progress(self._collector.config.storage.path)
        if salvaged != self._salvaged:
            self._salvaged, self._salvaged_at = salvaged, now
        alive_at = max(self._collector.recorder.turned_at, self._salvaged_at)
        if now - alive_at > _RECORDER_HUNG_SECONDS:
            return "The recorder is hung"
        for bus in self._collector.buses():
            if bus.state == "hung":
                return f"Bus {bus.name} is hung"
        return ""
