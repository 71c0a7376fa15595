"""A `Plant` that a test sets up and changes, for testing an output that has a `start` method."""

import json
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from historian.sdk import Plant, Point, Sample
from historian.testing.batches import make_batch


class FakePlant(Plant):
    """Has the given points, by device. No value becomes stale by itself."""

    def __init__(self, devices: Mapping[str, Sequence[Point]]) -> None:
        self._latest: dict[str, dict[str, Sample]] = {}
        self._totals: dict[tuple[str, str], float] = {}
        self._listeners: list[Callable[[Iterable[Sample]], None]] = []
        self._memory: dict[str, str] = {}
        self.reload(devices)

    def reload(self, devices: Mapping[str, Sequence[Point]]) -> None:
        """Replace the devices and their points, as a reload of the configuration does."""
        self._points = {name: tuple(points) for name, points in devices.items()}

    def put(self, *samples: Sample) -> None:
        """Make these samples the latest. A device answers while it has one that is not bad."""
        make_batch(*samples)  # It refuses a sample that the collector would never have.
        for sample in samples:
            known = self._latest.get(sample.device, {})
            self._latest[sample.device] = known | {sample.point: sample}
        for listener in list(self._listeners):
            listener(samples)

    def put_total(self, device: str, point: str, total: float) -> None:
        """Set what `total` gives for a counter, since any time. It is 0 until then."""
        self._totals[device, point] = total

    def devices(self) -> Mapping[str, str]:
        return {name: name for name in self._points}

    def points(self, device: str) -> Sequence[Point]:
        return self._points.get(device, ())

    def latest(self, device: str) -> Sequence[Sample]:
        known = self._latest.get(device, {})
        return [known[point.name] for point in self.points(device) if point.name in known]

    def total(self, device: str, point: str, since_ms: int) -> float | None:
        is_counter = any(each.name == point and each.counter for each in self.points(device))
        return self._totals.get((device, point), 0.0) if is_counter else None

    def answering(self) -> Collection[str]:
        return {name for name in self._points if any(s.quality != "bad" for s in self.latest(name))}

    @contextmanager
    def watch(self, listener: Callable[[Iterable[Sample]], None]) -> Iterator[None]:
        self._listeners.append(listener)
        try:
            yield
        finally:
            self._listeners.remove(listener)

    def recall(self, key: str) -> Any:
        return json.loads(self._memory.get(key, "null"))

    def remember(self, key: str, value: Any) -> None:
        self._memory[key] = json.dumps(value, allow_nan=False)
