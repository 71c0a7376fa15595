"""Implements the public `Plant`, which an output is handed. It cannot change the plant."""

import json
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field
from typing import Any

from historian.collector.recorder import Recorder
from historian.config.model import Config
from historian.history.running_totals import RunningTotals
from historian.model.clock import SYSTEM_CLOCK
from historian.model.errors import Failure
from historian.model.states import OUTPUT_MEMORY
from historian.model.status import DeviceStatus
from historian.sdk import Plant, Point, Sample


@dataclass
class OutputPlant(Plant):
    _config: Callable[[], Config]
    _points: Callable[[str], Sequence[Point] | None]
    _statuses: Callable[[], list[DeviceStatus]]
    _recorder: Recorder
    _output: str
    _totals: RunningTotals = field(default_factory=RunningTotals)

    def devices(self) -> Mapping[str, str]:
        config = self._config()
        broken = {name: name for name in config.broken_devices}
        return {name: each.label or name for name, each in config.devices.items()} | broken

    def points(self, device: str) -> Sequence[Point]:
        return self._points(device) or ()

    def latest(self, device: str) -> Sequence[Sample]:
        return self._recorder.pipeline.latest.samples(device)

    def total(self, device: str, point: str, since_ms: int) -> float | None:
        folder, now_ms = self._config().storage.path, SYSTEM_CLOCK.now_ms()
        for each in self.points(device):
            if each.name == point and each.counter:
                with suppress(Failure):  # The collector has its own alarm for the store.
                    return self._totals.read(folder, (device, point, each.unit), since_ms, now_ms)
        return None

    def answering(self) -> Collection[str]:
        return {device.name for device in self._statuses() if device.answers}

    def watch(self, listener: Callable[[Iterable[Sample]], None]) -> AbstractContextManager[None]:
        return self._recorder.pipeline.latest.watch(listener)

    def recall(self, key: str) -> Any:
        return OUTPUT_MEMORY.get(self._recorder.saved_states(), self._output, key)

    def remember(self, key: str, value: Any) -> None:
        text = json.dumps(value, allow_nan=False)  # An invalid value fails here, not in the store.
        self._recorder.submit(OUTPUT_MEMORY.message(json.loads(text), self._output, key))
