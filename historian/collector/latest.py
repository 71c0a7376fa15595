"""Each point's newest sample, for whatever shows live values."""

from historian.model.clock import Clock
from historian.model.findings import Observation
from historian.model.samples import ABSENT, Layout, Mark, Poll, Sample


class Latest:
    """Each device's entry is written by its bus's thread, and read from any."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._devices: dict[str, dict[Layout, Observation]] = {}
        self._outages: dict[str, list[Observation]] = {}
        """What is shown instead while a device is down, also for points that are read seldom."""

    def update(self, observation: Observation) -> None:
        layout = observation.poll.layout
        known = self._devices.get(layout.device, {})
        if layout in known:
            known[layout] = observation
        else:
            kept = {each: known[each] for each in known if not each.replaced_by(layout)}
            self._devices[layout.device] = kept | {layout: observation}
        if observation.answered:
            self._outages.pop(layout.device, None)
        else:
            layouts = self._devices[layout.device]
            self._outages[layout.device] = [_failed(each, observation) for each in layouts]

    def forget(self, device: str) -> None:
        self._devices.pop(device, None)
        self._outages.pop(device, None)

    def observations(self, device: str) -> list[Observation]:
        """The newest of each kind of poll, failed ones included."""
        return self._outages.get(device) or list(self._devices.get(device, {}).values())

    def samples(self, device: str) -> list[Sample]:
        """A value that should have been renewed long ago is bad, with the reason `stale`."""
        now, samples = self._clock.monotonic(), []
        for observation in self.observations(device):
            layout = observation.poll.layout
            for sample in observation.poll.samples():
                hold_seconds = layout.columns[layout.index[sample.point]].hold_seconds
                if sample.value is not None and now - observation.monotonic > hold_seconds:
                    sample = sample._replace(value=None, quality="bad", reason="stale")
                samples.append(sample)
        return samples


def _failed(layout: Layout, failure: Observation) -> Observation:
    mark, size = next(iter(failure.poll.marks.values()), Mark("bad", "stale")), len(layout.columns)
    poll = Poll(layout, failure.poll.time_ms, [ABSENT] * size, dict.fromkeys(range(size), mark))
    return failure._replace(poll=poll, counts=poll.values)
