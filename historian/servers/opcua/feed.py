"""Makes the updates for one server process. Each holds only what has changed since the last."""

import operator
import time
from collections.abc import Sequence

from historian.model.events import Event
from historian.model.messages import Observation
from historian.model.site import PointInfo
from historian.sdk.plant import ServerPlant
from historian.servers.opcua.messages import DeviceNode, PointNode, SiteNode, Update, Values


class Feed:
    def __init__(self, plant: ServerPlant) -> None:
        self._plant = plant
        self._site_name = ""
        self._devices: dict[str, tuple[str, Sequence[PointInfo]]] = {}
        """The label and the points of each device, as they were last sent."""
        self._sent: dict[str, list[Observation]] = {}

    def update(self, alarms: Sequence[Event]) -> Update:
        if site := self._changed_site():
            self._sent = {}
        values = {}
        for device in self._devices:
            newest, sent = self._plant.latest_polls(device), self._sent
            if device not in sent or not _identical(newest, sent[device]):
                sent[device] = newest
                values[device] = [self._values(each) for each in newest]
        return Update(site, values, alarms)

    def _changed_site(self) -> SiteNode | None:
        site = self._plant.site
        devices = {name: (each.label, self._points(name)) for name, each in site.devices.items()}
        if (site.name, devices) == (self._site_name, self._devices):
            return None
        self._site_name, self._devices = site.name, devices
        nodes = {
            name: DeviceNode(label, list(map(_point_node, points)))
            for name, (label, points) in devices.items()
        }
        return SiteNode(site.name, nodes)

    def _points(self, device: str) -> Sequence[PointInfo]:
        """Return a device's points. While a reload restarts it, it keeps its previous points."""
        points = self._plant.points(device)
        return self._devices.get(device, ("", ()))[1] if points is None else points

    def _values(self, poll: Observation) -> Values:
        columns = poll.layout.columns
        age_seconds = self._plant.clock.monotonic() - poll.monotonic
        hold_seconds = min((column.hold_seconds for column in columns), default=0.0)
        return Values(
            poll.time_ms,
            time.monotonic() + hold_seconds - age_seconds,
            [column.name for column in columns],
            [column.unit for column in columns],
            poll.values,
            poll.marks,
            any(column.origin == "entered" for column in columns),
        )


def _point_node(point: PointInfo) -> PointNode:
    return PointNode(
        point.name, point.unit, point.description, dict(point.states), dict(point.flags)
    )


def _identical(one: Sequence[object], other: Sequence[object]) -> bool:
    return len(one) == len(other) and all(map(operator.is_, one, other))
