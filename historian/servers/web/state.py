"""What all requests share: the plant, the processor budget, the API's readers, and a cache."""

import threading
from collections import OrderedDict, defaultdict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from flask import current_app, g

from historian.model.alarms import ActiveAlarm
from historian.model.errors import Failure
from historian.model.shelves import WHOLE_SITE, Shelf
from historian.model.status import DeviceStatus, Status
from historian.sdk.plant import History, ServerPlant
from historian.servers.web.api.readers import Readers
from historian.servers.web.budget import Budget
from historian.servers.web.concerns import Concerns, find_concerns

T = TypeVar("T")

_SNAPSHOT_SECONDS = 1.0
_CACHE_ENTRIES = 128


@dataclass(frozen=True)
class Snapshot:
    """The collector's status and the active alarms at one moment."""

    status: Status
    devices: dict[str, DeviceStatus]
    """In the order of the configuration."""
    alarms: list[ActiveAlarm]
    alarms_of: dict[str, list[ActiveAlarm]]
    """The alarms that give a device its colour, which are those that are not shelved."""
    shelves: dict[str, list[Shelf]]
    """By device. Those of the collector and of the whole site are under an empty name."""
    alarms_error: str
    """Why the alarms could not be read. A page must then not say that there are no alarms."""
    concerns: Concerns

    @property
    def site_shelf(self) -> Shelf | None:
        return next((each for each in self.shelves.get("", ()) if each.scope == WHOLE_SITE), None)


class WebState:
    def __init__(self, plant: ServerPlant, budget: Budget) -> None:
        self.plant, self.budget, self.readers = plant, budget, Readers(plant)
        self.simulated: list[list[int]] | None = None
        with suppress(Failure), plant.history() as history:
            self.simulated = history.simulated_ranges()
        self._cache: OrderedDict[Hashable, tuple[float, Any]] = OrderedDict()
        self._lock = threading.Lock()

    def snapshot(self) -> Snapshot:
        """Return the same snapshot for a whole request, so that the parts of a page agree."""
        if "snapshot" not in g:
            g.snapshot = self.cached("snapshot", _SNAPSHOT_SECONDS, self._take_snapshot)
        snapshot: Snapshot = g.snapshot
        return snapshot

    @contextmanager
    def history(self) -> Iterator[History]:
        """Open the store for one request, within the limits of the budget."""
        with self.budget.history_slot() as throttle, self.plant.history(throttle) as history:
            yield history

    def cached(self, key: Hashable, seconds: float, make: Callable[[], T]) -> T:
        """Return the result of `make`, and reuse it for `seconds` or until the next reload."""
        key, monotonic = (key, self.plant.site), self.plant.clock.monotonic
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

    def forget(self) -> None:
        """Empty the cache, so that the next request shows the result of an action."""
        with self._lock:
            self._cache.clear()

    def _take_snapshot(self) -> Snapshot:
        site, status = self.plant.site, self.plant.status()
        try:
            with self.plant.history() as history:
                alarms, shelves, error = list(history.alarms()), history.shelves(), ""
        except Failure as failure:
            alarms, shelves, error = [], [], str(failure)
        alarms_of, shelves_of = defaultdict(list), defaultdict(list)
        for alarm in alarms:
            if not alarm.shelf:
                alarms_of[alarm.device].append(alarm)
        for shelf in shelves:
            shelves_of[shelf.scope.device].append(shelf)
        known = {device.name: device for device in status.devices}
        devices = {name: known[name] for name in site.devices if name in known} | known
        concerns = find_concerns(self.plant, status)
        return Snapshot(status, devices, alarms, dict(alarms_of), dict(shelves_of), error, concerns)


def current_state() -> WebState:
    """Return the state of the application that serves the current request."""
    state: WebState = current_app.extensions["state"]
    return state
