"""Keeps the nodes of the site, its devices and their points, and sets their live values.

A point that is removed from the configuration leaves the tree, but stays in the address space. Its
subscribers get a Bad status, and get values again if the point is added again.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from asyncua import ua

from historian.model.queries import NOT_COLLECTED
from historian.servers.opcua.codes import CodeNode, put_codes
from historian.servers.opcua.messages import DeviceNode, PointNode, SiteNode, Values
from historian.servers.opcua.nodes import (
    NAMESPACE,
    Attribute,
    Ids,
    Nodes,
    Type,
    constant,
    own_id,
    standard_id,
    variable,
)
from historian.servers.opcua.values import data_value, engineering_units, status_of

SITE = own_id(1)
NOTIFIER = {Attribute.EventNotifier: constant(0b101, Type.Byte)}
"""Events can be subscribed to, and their history read."""
_POINT = variable(Ids.Double, access=0b101, historizing=True)
_UNITS = variable(Ids.EUInformation)
_State = tuple[float | None, int, int | None]
"""Value, status and time."""
_WAITING: _State = None, ua.StatusCodes.BadWaitingForInitialData, None
_GONE: _State = None, ua.StatusCodes.BadNodeIdUnknown, None


@dataclass(slots=True)
class LivePoint:
    node_id: ua.NodeId
    info: PointNode
    code_nodes: list[CodeNode]
    state: _State | None = None


class Tree:
    def __init__(self, nodes: Nodes) -> None:
        self.devices: dict[str, dict[str, LivePoint]] = {}
        self._nodes = nodes
        self._polls: dict[str, Sequence[Values]] = {}
        self._stale_at: dict[str, float] = {}

    async def arrange(self, site: SiteNode) -> None:
        nodes, before = self._nodes, self.devices
        self.devices = {
            name: await self._put_device(name, device, before.get(name, {}))
            for name, device in site.devices.items()
        }
        for device, points in before.items():
            for name, point in points.items():
                await self._mark_removed(point, self.devices.get(device, {}).get(name))
        self._polls, self._stale_at = {}, {}
        browse_name = ua.QualifiedName(site.name, NAMESPACE)
        await nodes.put(SITE, browse_name, ua.NodeClass.Object, Ids.FolderType, NOTIFIER)
        nodes.link(standard_id(Ids.ObjectsFolder), Ids.Organizes, [SITE])
        nodes.link(standard_id(Ids.Server), Ids.HasNotifier, [SITE])
        nodes.link(SITE, Ids.Organizes, [own_id(name) for name in self.devices])

    async def show(self, device: str, polls: Sequence[Values]) -> None:
        """Set each point of the device to its value in `polls`, or to no value if it has none."""
        points, now, served = self.devices[device], time.monotonic(), datetime.now(UTC)
        states: dict[str, _State] = {}
        for poll in polls:
            for position, name in enumerate(poll.points):
                # A value from before a change of unit must not be shown with the new unit.
                if name in points and points[name].info.unit == poll.units[position]:
                    states[name] = _state(poll, position, now)
        for name, point in points.items():
            await self._set(point, states.get(name, _WAITING), served)
        self._polls[device] = polls
        fresh = (poll.stale_at for poll in polls if poll.stale_at > now)
        self._stale_at[device] = min(fresh, default=float("inf"))

    async def expire(self) -> None:
        """Set values past their hold time to Bad. This works even if the collector hangs."""
        now = time.monotonic()
        for device in [name for name, stale_at in self._stale_at.items() if stale_at <= now]:
            await self.show(device, self._polls[device])

    async def _set(self, point: LivePoint, state: _State, served: datetime) -> None:
        if state != point.state:
            point.state = state
            value = data_value(*state, served)
            write = self._nodes.space.write_attribute_value
            await write(point.node_id, Attribute.Value, value)
            for each in point.code_nodes:
                await write(each.node_id, Attribute.Value, each.data_value(value))

    async def _mark_removed(self, old: LivePoint, new: LivePoint | None) -> None:
        """Set a Bad status on those of a point's nodes that a reload has removed."""
        if new is None:
            await self._set(old, _GONE, datetime.now(UTC))
        elif new is not old:
            kept, gone = {each.node_id for each in new.code_nodes}, data_value(*_GONE)
            for node_id in {each.node_id for each in old.code_nodes} - kept:
                await self._nodes.space.write_attribute_value(node_id, Attribute.Value, gone)

    async def _put_device(
        self, name: str, device: DeviceNode, known: dict[str, LivePoint]
    ) -> dict[str, LivePoint]:
        node_id, browse_name = own_id(name), ua.QualifiedName(name, NAMESPACE)
        await self._nodes.put(
            node_id, browse_name, ua.NodeClass.Object, Ids.FolderType, NOTIFIER, label=device.label
        )
        points = {}
        for info in device.points:
            same = info.name in known and known[info.name].info == info
            points[info.name] = known[info.name] if same else await self._put_point(name, info)
        self._nodes.link(node_id, Ids.Organizes, [point.node_id for point in points.values()])
        return points

    async def _put_point(self, device: str, info: PointNode) -> LivePoint:
        node_id = own_id(f"{device}.{info.name}")
        await self._nodes.put(
            node_id,
            ua.QualifiedName(info.name, NAMESPACE),
            ua.NodeClass.Variable,
            Ids.BaseAnalogType,
            _POINT | {Attribute.Value: data_value(*_WAITING)},
            description=info.description,
        )
        units_id = own_id(f"{device}.{info.name}.EngineeringUnits")
        units = ua.DataValue(ua.Variant(engineering_units(info.unit), Type.ExtensionObject))
        await self._nodes.put(
            units_id,
            ua.QualifiedName("EngineeringUnits"),
            ua.NodeClass.Variable,
            Ids.PropertyType,
            _UNITS | {Attribute.Value: units},
        )
        self._nodes.link(node_id, Ids.HasProperty, [units_id])
        code_nodes = await put_codes(self._nodes, f"{device}.{info.name}", info)
        return LivePoint(node_id, info, code_nodes, _WAITING)


def _state(poll: Values, position: int, now: float) -> _State:
    value, mark = poll.values[position], poll.marks.get(position)
    if value != value:
        return (None, status_of(*mark), poll.time_ms) if mark else _WAITING
    if now >= poll.stale_at:
        return None, status_of("bad", NOT_COLLECTED if poll.is_manual else "stale"), poll.time_ms
    return value, status_of(*mark) if mark else ua.StatusCodes.Good, poll.time_ms
