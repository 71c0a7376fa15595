"""Reads new samples from the store, so that the demo shows only what was really stored."""

from collections import Counter

from historian.config.layouts import holds_of
from historian.config.model import Config
from historian.model.samples import Poll, Sample
from historian.store import Reader


class StoredSamples:
    def __init__(self, reader: Reader, config: Config, start_ms: int) -> None:
        self.counts: Counter[str] = Counter()
        """The number of samples that each device has stored since the start."""
        self._reader, self._instruments = reader, config.modbus_devices
        # A manual value from before the start is still valid.
        self._next_ms = {n: 0 if holds_of(each) else start_ms for n, each in config.devices.items()}
        self._latest: dict[str, dict[str, Sample]] = {device: {} for device in self._next_ms}
        self._counters: set[tuple[str, str]] = set()

    def refresh(self) -> None:
        for device, start_ms in self._next_ms.items():
            for poll in self._reader.polls(device, start_ms=start_ms):
                self._add(poll)
                self._next_ms[device] = poll.time_ms + 1

    def main_samples(self, device: str) -> list[Sample]:
        """Return an instrument's first value, its next value that has a unit, and its first total.

        For any other device, return the values of all its points.
        """
        samples = [s for s in self._latest[device].values() if not s.point.endswith("_delta")]
        if device not in self._instruments:
            return samples
        totals = [each for each in samples if (device, each.point) in self._counters]
        measured = [each for each in samples[1:] if each.unit and each not in totals]
        return list(dict.fromkeys(samples[:1] + measured[:1] + totals[:1]))

    def _add(self, poll: Poll) -> None:
        device = poll.layout.device
        self._counters.update((device, each.name) for each in poll.layout.columns if each.counting)
        for sample in poll.samples():
            self._latest[device][sample.point] = sample
            self.counts[device] += 1
