"""Follows what the collector has put on disk, so that the demo shows only what was stored."""

from collections import Counter
from collections.abc import Iterable

from historian.model.samples import Poll, Sample
from historian.store import Reader


class Watch:
    def __init__(self, reader: Reader, devices: Iterable[str], start_ms: int) -> None:
        self.counts: Counter[str] = Counter()
        """Samples stored since the start, by device."""
        self._reader = reader
        self._next_ms = dict.fromkeys(devices, start_ms)
        self._latest: dict[str, dict[str, Sample]] = {device: {} for device in self._next_ms}
        self._counters: set[tuple[str, str]] = set()

    def refresh(self) -> None:
        for device, start_ms in self._next_ms.items():
            for poll in self._reader.polls(device, start_ms=start_ms):
                self._take(poll)
                self._next_ms[device] = poll.time_ms + 1

    def headlines(self, device: str) -> list[Sample]:
        """The device's main value, its next with a unit, and its first total."""
        samples = list(self._latest[device].values())
        totals = [each for each in samples if (device, each.point) in self._counters]
        measured = [
            each
            for each in samples[1:]
            if each.unit and each not in totals and not each.point.endswith("_delta")
        ]
        return list(dict.fromkeys(samples[:1] + measured[:1] + totals[:1]))

    def _take(self, poll: Poll) -> None:
        device = poll.layout.device
        self._counters.update((device, each.name) for each in poll.layout.columns if each.counting)
        for sample in poll.samples():
            self._latest[device][sample.point] = sample
            self.counts[device] += 1
