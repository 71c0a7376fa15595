"""What the pages know of the collector, worked out once for all viewers."""

import threading
from collections import OrderedDict, defaultdict
from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, TypeVar

from flask import current_app

from historian.collector import Collector
from historian.history.alarms import standing
from historian.model.alarms import StandingAlarm
from historian.model.batch import SIMULATED_SPANS
from historian.model.errors import Failure
from historian.model.status import DeviceStatus, Status
from historian.servers.web.budget import Budget
from historian.store import Reader

T = TypeVar("T")

_SNAPSHOT_SECONDS = 1.0
_CACHE_ENTRIES = 128


@dataclass(frozen=True)
class Snapshot:
    status: Status
    devices: dict[str, DeviceStatus]
    """In the order of the configuration."""
    alarms: list[StandingAlarm]
    alarms_of: dict[str, list[StandingAlarm]]
    alarms_error: str
    """Why the alarms are unknown, which must never look like there being none."""


class Site:
    def __init__(self, collector: Collector, budget: Budget) -> None:
        self.collector, self.budget = collector, budget
        self.simulated: list[list[int]] | None = collector.recorder.states.get(SIMULATED_SPANS)
        self._cache: OrderedDict[Hashable, tuple[float, Any]] = OrderedDict()
        self._lock = threading.Lock()

    def snapshot(self) -> Snapshot:
        return self.cached("snapshot", _SNAPSHOT_SECONDS, self._take_snapshot)

    def history(self) -> AbstractContextManager[Reader]:
        return self.budget.history(self.collector.config.storage.path)

    def cached(self, key: Hashable, seconds: float, make: Callable[[], T]) -> T:
        """What `make` gave less than `seconds` ago and since the last reload, or gives now."""
        key, monotonic = (key, id(self.collector.config)), self.collector.clock.monotonic
        with self._lock:
            until, kept = self._cache.get(key, (float("-inf"), None))
        value: T = kept
        if monotonic() >= until:
            value = make()
            with self._lock:
                self._cache[key] = monotonic() + seconds, value
                self._cache.move_to_end(key)
                if len(self._cache) > _CACHE_ENTRIES:
                    self._cache.popitem(last=False)
        return value

    def _take_snapshot(self) -> Snapshot:
        config, status = self.collector.config, self.collector.status()
        try:
            with Reader(config.storage.path) as reader:
                alarms, error = standing(reader), ""
        except Failure as failure:
            alarms, error = [], str(failure)
        alarms_of = defaultdict(list)
        for alarm in alarms:
            alarms_of[alarm.device].append(alarm)
        known = {device.name: device for device in status.devices}
        devices = {name: known[name] for name in config.devices if name in known} | known
        return Snapshot(status, devices, alarms, dict(alarms_of), error)


def current_site() -> Site:
    """That of the request being served."""
    site: Site = current_app.extensions["site"]
    return site
