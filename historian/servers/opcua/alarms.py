"""Presents alarms as OPC UA events. Conditions are not used, because clients could call them."""

import logging
from typing import Any, TypeGuard

from asyncua import ua
from asyncua.server.address_space import AddressSpace
from asyncua.server.monitored_item_service import WhereClauseEvaluator

from historian.model.alarms import COLLECTOR
from historian.model.events import Event
from historian.servers.opcua import limits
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
from historian.servers.opcua.tree import SITE
from historian.servers.opcua.values import moment

EVENT_TYPE = own_id(2)
_OWN_FIELDS = {"Alarm": own_id(3), "State": own_id(4)}
_SEVERITIES = {"info": 100, "warning": 500, "critical": 900}
_FIELD_TYPES = {
    "EventId": Type.ByteString, "EventType": Type.NodeId, "SourceNode": Type.NodeId,
    "SourceName": Type.String, "Time": Type.DateTime, "ReceiveTime": Type.DateTime,
    "Message": Type.LocalizedText, "Severity": Type.UInt16, "Alarm": Type.String,
    "State": Type.String,
}  # fmt: skip


async def put_event_type(nodes: Nodes) -> None:
    name = ua.QualifiedName("HistorianAlarmEventType", NAMESPACE)
    concrete = {Attribute.IsAbstract: constant(False, Type.Boolean)}
    await nodes.put(EVENT_TYPE, name, ua.NodeClass.ObjectType, None, concrete)
    text = variable(Ids.String) | {Attribute.Value: ua.DataValue()}
    for field, node_id in _OWN_FIELDS.items():
        name = ua.QualifiedName(field, NAMESPACE)
        await nodes.put(node_id, name, ua.NodeClass.Variable, Ids.PropertyType, text)
    nodes.link(EVENT_TYPE, Ids.HasProperty, list(_OWN_FIELDS.values()))
    nodes.link(standard_id(Ids.BaseEventType), Ids.HasSubtype, [EVENT_TYPE])


def notifiers(event: Event) -> list[ua.NodeId]:
    """Return the nodes whose subscribers get the event. The last node is the event's source."""
    return [standard_id(Ids.Server), SITE, *([own_id(event.device)] if event.device else [])]


def is_event_filter(wanted: object) -> TypeGuard[ua.EventFilter]:
    if not isinstance(wanted, ua.EventFilter):
        return False
    return 0 < len(wanted.SelectClauses or ()) <= limits.EVENT_FIELDS


class AlarmEvent:
    """An alarm as an OPC UA event. asyncua's filters read the fields from its attributes."""

    def __init__(self, event: Event) -> None:
        self.EventId = event.id.to_bytes(8) + event.time_ms.to_bytes(8, signed=True)
        self.EventType = EVENT_TYPE
        self.SourceNode = notifiers(event)[-1]
        self.SourceName = event.device or COLLECTOR
        self.Time = self.ReceiveTime = moment(event.time_ms)
        self.Message = ua.LocalizedText(event.message)
        self.Severity = _SEVERITIES[event.severity]
        self.Alarm, self.State = event.subject, event.new

    def to_event_fields(self, clauses: list[ua.SimpleAttributeOperand]) -> list[ua.Variant]:
        """Return the selected fields. A field that alarms do not have is null."""
        paths = ("/".join(step.Name or "" for step in each.BrowsePath or ()) for each in clauses)
        return [
            ua.Variant(getattr(self, path), _FIELD_TYPES[path])
            if path in _FIELD_TYPES
            else ua.Variant()
            for path in paths
        ]


class Where(WhereClauseEvaluator):
    """Evaluates an event filter. An alarm matches its own event type and the base event type."""

    def __init__(self, space: AddressSpace, wanted: ua.EventFilter) -> None:
        super().__init__(logging.getLogger("asyncua"), space, wanted.WhereClause)

    def _eval_el(self, index: int, event: Any) -> Any:
        element = self.elements[index]
        if element.FilterOperator == ua.FilterOperator.OfType:
            kind = self._eval_op(element.FilterOperands[0], event)
            return kind in (EVENT_TYPE, standard_id(Ids.BaseEventType))
        return super()._eval_el(index, event)
