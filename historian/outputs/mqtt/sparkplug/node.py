"""Decides what an edge node publishes, and in which order. It does no I/O, and has no thread.

Current values come only from the plant's latest samples. Whatever comes from the store is
historical, and is left out if it was already published as a current value.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any, NamedTuple

from historian.outputs.mqtt.sparkplug import payload as payloads
from historian.outputs.mqtt.sparkplug.payload import Payload, add_properties, add_value
from historian.sdk import Plant, Sample

MAX_METRICS = 500
"""The most values in one DDATA."""
MAX_REMEMBERED = 60_000
"""With more current values that the store has not yet handed over, some are sent twice."""
HISTORY_BIRTH_MS = 10_000
"""How long a device that is down stays born after its last historical value."""
EVENT = "Event"
_FRESH_MS = 5000
"""A time that is this near to the clock's counts as the present."""
_FIRST_VALUE_MS = 1000
"""How long the birth of a device that has begun to answer waits for its first value."""
_REMEMBERED_EVENTS = 1000

Publish = Callable[[str, str, bytes], None]
"""Takes the type of a message, its device or an empty text, and its payload."""
_Series = tuple[str, str]
"""A point and its unit."""


class _Metric(NamedTuple):
    name: str
    description: str = ""


class _Shown(NamedTuple):
    """A current value as the host has it. Its timestamp may be later than the sample's time."""

    time_ms: int
    sample: Sample


@dataclass
class _Device:
    former: dict[_Series, None] = field(default_factory=dict)
    """What the store has handed over, and the device's points did not have, in that order."""
    metrics: dict[_Series, _Metric] | None = None
    """Those of its DBIRTH since the last NBIRTH. They cannot change without another NBIRTH."""
    is_born: bool = False
    shown: dict[str, _Shown] = field(default_factory=dict)
    """By the name of the metric."""
    history_ms: int | None = None
    """When its last historical value was published."""
    history_is_open: bool = False
    """Whether its last historical samples had a value, whose end a bad sample may still mark."""


class EdgeNode:
    """Only one thread at a time may use it. Call `begin` first, and again for each connection."""

    def __init__(self, plant: Plant, now_ms: Callable[[], int]) -> None:
        self._plant, self._now_ms = plant, now_ms
        self._devices: dict[str, _Device] = defaultdict(_Device)
        self._up: set[str] = set()
        self._answering_since_ms: dict[str, int] = {}
        self._sent: dict[object, Sample] = {}
        """Current values by time, device and point, until the store hands over that sample."""
        self._event_times: dict[bytes, int] = {}
        """The timestamps that the last events got, so that a repeated one gets the same."""
        self._seq = self._event_ms = self._live_ms = 0
        self._newest_ms = 0
        """The timestamp of the node's last birth or current event."""

    def begin(self, publish: Publish, bd_seq: int) -> None:
        """Publish the births of a new connection. The NDEATH of the last one ended its devices."""
        self._publish_bytes, self._bd_seq = publish, bd_seq
        for device in self._devices.values():
            device.is_born = False
        self.rebirth()

    def rebirth(self) -> None:
        """Publish all births. Nothing that was published before counts as having arrived."""
        self._sent.clear()
        self._births()

    def review(self) -> None:
        """Publish what has changed without a new sample: devices, metrics and qualities."""
        before, self._up = self._up, self._answering()
        if any(map(self._has_other_metrics, self._up)):
            self._births()
            return
        for name in sorted(self._up | self._devices.keys()):
            device, is_up = self._devices[name], name in self._up
            if not device.is_born:
                if is_up:
                    self._birth(name)
            elif is_up:
                changed = (
                    (metric, sample)
                    for metric, sample in self._current(name).items()
                    if sample.reason != device.shown[metric].sample.reason
                )
                self._publish_current(name, [self._show(device, *each) for each in changed])
            elif name in before or not self._is_sending_history(device):
                self._death(name)

    def live(self, samples: Iterable[Sample]) -> None:
        """Publish samples that have become the plant's latest."""
        self._check_clock()
        first_ms, last_ms = self._live_ms - _FRESH_MS, self._live_ms + _FRESH_MS
        changes: dict[str, list[tuple[int, str, Sample, bool]]] = defaultdict(list)
        unclear: dict[str, set[str]] = defaultdict(set)
        has_returned = False
        for sample in samples:
            time_ms, name, point, value, unit, _, _ = sample
            if name in self._up:
                device = self._devices[name]
                if (shown := device.shown.get(point)) and shown.sample.unit == unit:
                    if time_ms > shown.time_ms and first_ms < time_ms <= last_ms:
                        changes[name].append(self._show(device, point, sample))
                    elif sample != shown.sample:
                        unclear[name].add(point)
            elif value is not None:
                has_returned = True
        # These are late, back-dated or corrected. Only the plant knows the current value.
        for name, points in unclear.items():
            device, current = self._devices[name], self._current(name)
            for point in points:
                if _differs(current[point], device.shown[point].sample):
                    changes[name].append(self._show(device, point, current[point]))
        for name, each in changes.items():
            self._publish_current(name, each)
        if has_returned:
            self.review()

    def history(self, samples: Iterable[Sample]) -> None:
        """Publish stored samples as historical values. A counter's `_delta` is left out."""
        by_device: dict[str, list[Sample]] = defaultdict(list)
        for sample in samples:
            if self._sent.pop(sample[:3], None) == sample:
                self._devices[sample.device].history_is_open = False
            elif not sample.point.endswith("_delta"):
                by_device[sample.device].append(sample)
        wanted = {name: each for name, each in by_device.items() if self._needs(name, each)}
        for name, each in wanted.items():
            known = self._metrics(name)
            unknown = ((s.point, s.unit) for s in each if (s.point, s.unit) not in known)
            self._devices[name].former |= dict.fromkeys(unknown)
        if any(map(self._has_other_metrics, wanted)):
            self._births()
        for name, each in wanted.items():
            self._publish_history(name, each)

    def event(self, time_ms: int, text: bytes) -> None:
        """Publish an event. One from before the birth, or out of order, is historical."""
        if 0 <= self._event_ms - time_ms < 1000:
            time_ms = self._event_ms + 1  # A host keeps only one value for each time.
        time_ms = self._event_times.setdefault(text, time_ms)
        if len(self._event_times) > _REMEMBERED_EVENTS:
            del self._event_times[next(iter(self._event_times))]
        payload = Payload()
        metric = payload.metrics.add(name=EVENT, timestamp=time_ms, datatype=payloads.STRING)
        metric.string_value, self._event_ms = text, time_ms
        if time_ms > self._newest_ms:
            self._newest_ms = time_ms
        else:
            metric.is_historical = True
        self._publish("NDATA", "", payload)

    def _check_clock(self) -> None:
        """Publish new births if the clock has stepped back, because times may only rise."""
        before_ms, self._live_ms = self._live_ms, self._now_ms()
        if self._live_ms < before_ms - _FRESH_MS:
            self._births()

    def _births(self) -> None:
        self._up = self._answering()
        # An NBIRTH is no death: a host may go on showing a device that is not born again.
        for name, device in self._devices.items():
            if device.is_born and name not in self._up:
                self._death(name)
        self._seq = 0
        self._newest_ms = self._live_ms = self._now_ms()
        payload, when = payloads.with_bd_seq(self._bd_seq, self._newest_ms), self._newest_ms
        add = payload.metrics.add
        add(name=payloads.REBIRTH, timestamp=when, datatype=payloads.BOOLEAN, boolean_value=False)
        add(name=EVENT, timestamp=when, datatype=payloads.STRING, is_null=True)
        self._publish("NBIRTH", "", payload)
        for device in self._devices.values():
            device.metrics, device.is_born = None, False
        for name in sorted(self._up):
            self._birth(name)

    def _birth(self, name: str) -> None:
        device, payload, now_ms = self._devices[name], Payload(), self._now_ms()
        device.metrics = device.metrics or self._metrics(name)
        device.is_born, device.shown = True, {}
        for metric, sample in self._current(name).items():
            # At its own time, a stale sample would replace the good value in the host's history.
            has_time = sample.value is not None and 0 <= sample.time_ms <= now_ms + _FRESH_MS
            device.shown[metric] = _Shown(sample.time_ms if has_time else now_ms, sample)
            if has_time:
                self._sent[sample[:3]] = sample
        descriptions = dict(device.metrics.values())
        for metric, (time_ms, sample) in sorted(device.shown.items(), key=lambda e: e[1].time_ms):
            texts = {"engUnit": sample.unit, "Documentation": descriptions[metric]}
            added = add_value(payload, metric, time_ms, sample, was_good=False)
            add_properties(added, **{key: text for key, text in texts.items() if text})
        self._publish("DBIRTH", name, payload)

    def _death(self, name: str) -> None:
        self._devices[name].is_born = False
        self._publish("DDEATH", name, Payload())

    def _answering(self) -> set[str]:
        """Return the devices that are to be born.

        A device answers a moment before the plant has its values. A birth in that moment would
        publish nulls with a later time than those values.
        """
        now_ms, before = self._now_ms(), self._answering_since_ms
        names = filter(self._plant.points, self._plant.answering())
        self._answering_since_ms = {name: before.get(name, now_ms) for name in names}
        return {
            name
            for name, since_ms in self._answering_since_ms.items()
            if name in self._up
            or abs(now_ms - since_ms) >= _FIRST_VALUE_MS
            or any(map(_has_value, self._plant.latest(name)))
        }

    def _metrics(self, name: str) -> dict[_Series, _Metric]:
        """Return the metrics that a birth would have now. Two units never share a metric."""
        metrics = {
            (p.name, p.unit): _Metric(p.name, p.description) for p in self._plant.points(name)
        }
        for point, unit in self._devices[name].former:
            is_taken = any(point == other for other, _ in metrics)
            with_unit = f"{point} ({unit.replace('/', ' per ') or 'no unit'})"
            metrics.setdefault((point, unit), _Metric(with_unit if is_taken else point))
        return metrics

    def _has_other_metrics(self, name: str) -> bool:
        return self._devices[name].metrics not in (None, self._metrics(name))

    def _current(self, name: str) -> dict[str, Sample]:
        """Return a sample for each metric of the birth, also where the plant has none."""
        is_up, now_ms = name in self._up, self._now_ms()
        latest = {(s.point, s.unit): s for s in self._plant.latest(name)} if is_up else {}
        reason = "no_value" if is_up else "stale"
        return {
            metric.name: latest.get(series)
            or Sample(now_ms, name, series[0], None, series[1], "bad", reason)
            for series, metric in (self._devices[name].metrics or {}).items()
        }

    def _show(self, device: _Device, metric: str, sample: Sample) -> tuple[int, str, Sample, bool]:
        """Make a sample the current value. An old or a future one gets the present time."""
        before, time_ms = device.shown[metric], sample.time_ms
        if before.time_ms < time_ms <= self._live_ms + _FRESH_MS and sample.reason != "stale":
            self._sent[sample[:3]] = sample
        else:
            time_ms = self._now_ms()
        device.shown[metric] = _Shown(time_ms, sample)
        return time_ms, metric, sample, before.sample.quality == "good"

    def _publish_current(self, name: str, changes: list[tuple[int, str, Sample, bool]]) -> None:
        if len(self._sent) > MAX_REMEMBERED:
            self._sent.clear()
        changes.sort(key=itemgetter(0))
        for start in range(0, len(changes), MAX_METRICS):
            payload = Payload()
            for time_ms, metric, sample, was_good in changes[start : start + MAX_METRICS]:
                add_value(payload, metric, time_ms, sample, was_good=was_good)
            self._publish("DDATA", name, payload)

    def _needs(self, name: str, samples: Sequence[Sample]) -> bool:
        """Return False for the failed polls of a device that the host already knows to be dead."""
        device = self._devices[name]
        return device.is_born or device.history_is_open or any(map(_has_value, samples))

    def _is_sending_history(self, device: _Device) -> bool:
        since_ms = device.history_ms
        return since_ms is not None and 0 <= self._now_ms() - since_ms < HISTORY_BIRTH_MS

    def _publish_history(self, name: str, samples: Sequence[Sample]) -> None:
        """A DDATA needs a birth. A device that is down is born with null, stale values."""
        device = self._devices[name]
        if not device.is_born:
            self._birth(name)
        if any(map(_has_value, samples)):
            device.history_ms = self._now_ms()
        device.history_is_open = _has_value(samples[-1])
        metrics = device.metrics or {}
        for start in range(0, len(samples), MAX_METRICS):
            payload = Payload()
            for each in samples[start : start + MAX_METRICS]:
                metric = metrics[each.point, each.unit].name
                add_value(payload, metric, each.time_ms, each, was_good=True).is_historical = True
            self._publish("DDATA", name, payload)

    def _publish(self, kind: str, device: str, payload: Any) -> None:
        payload.timestamp, payload.seq = self._now_ms(), self._seq
        self._seq = (self._seq + 1) % 256
        self._publish_bytes(kind, device, payload.SerializeToString())


def _has_value(sample: Sample) -> bool:
    return sample.value is not None


def _differs(sample: Sample, shown: Sample) -> bool:
    return sample != shown if _has_value(sample) else sample.reason != shown.reason
