"""What has changed in the collector since a server process last heard from it."""

import operator
import time
from collections.abc import Sequence

from historian.collector import Collector
from historian.model.events import Event
from historian.model.messages import Observation
from historian.sdk import Point
from historian.servers.opcua.messages import DeviceInfo, Plant, PointInfo, Update, Values


class Feed:
    def __init__(self, collector: Collector) -> None:
        self._collector = collector
        self._site = ""
        self._declared: dict[str, tuple[str, Sequence[Point]]] = {}
        self._sent: dict[str, list[Observation]] = {}

    def update(self, alarms: Sequence[Event]) -> Update:
        if plant := self._changed_plant():
            self._sent = {}
        values = {}
        for device in self._declared:
            newest, sent = self._collector.latest_polls(device), self._sent
            if device not in sent or not _identical(newest, sent[device]):
                sent[device] = newest
                values[device] = [self._values(each) for each in newest]
        return Update(plant, values, alarms)

    def _changed_plant(self) -> Plant | None:
        """The points are the running adapters', which may choose them to suit the instrument."""
        config = self._collector.config
        # In the middle of a reload a device has no session, and keeps the points that it had.
        points = {name: known for name, (_, known) in self._declared.items()}
        for bus in self._collector.buses.values():
            points.update({name: each.adapter.points for name, each in bus.sessions.items()})
        declared = {
            name: (device.label, points.get(name, ())) for name, device in config.devices.items()
        }
        if (config.site, declared) == (self._site, self._declared):
            return None
        self._site, self._declared = config.site, declared
        devices = {
            name: DeviceInfo(label, [PointInfo(p.name, p.unit, p.description) for p in own])
            for name, (label, own) in declared.items()
        }
        return Plant(config.site, devices)

    def _values(self, observation: Observation) -> Values:
        poll, columns = observation, observation.layout.columns
        age_seconds = self._collector.clock.monotonic() - observation.monotonic
        hold_seconds = min((column.hold_seconds for column in columns), default=0.0)
        return Values(
            poll.time_ms,
            time.monotonic() + hold_seconds - age_seconds,
            [column.name for column in columns],
            [column.unit for column in columns],
            poll.values,
            poll.marks,
        )


def _identical(one: Sequence[object], other: Sequence[object]) -> bool:
    return len(one) == len(other) and all(map(operator.is_, one, other))
