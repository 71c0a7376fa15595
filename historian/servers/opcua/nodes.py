"""Adds nodes to asyncua's address space, and updates nodes that exist.

asyncua's own services are not used, for two reasons. Their time for each node grows with the size
of the address space. They can replace a node only by deleting it, which ends its subscriptions.
"""

from functools import cache
from typing import Any

from asyncua import ua
from asyncua.server.address_space import AddressSpace, AttributeValue, NodeData

NAMESPACE, NAMESPACE_URI = 2, "urn:field-historian"
Ids, Attribute, Type = ua.ObjectIds, ua.AttributeIds, ua.VariantType


def own_id(name: str | int) -> ua.NodeId:
    """Return an id in our namespace. Only devices and points have names, so no ids collide."""
    return ua.NodeId(name, NAMESPACE)  # type: ignore[arg-type]


@cache
def standard_id(number: int) -> ua.NodeId:
    return ua.NodeId(ua.Int32(number))


@cache
def constant(value: Any, kind: ua.VariantType) -> ua.DataValue:
    return ua.DataValue(ua.Variant(value, kind))


def variable(data_type: int, access: int = 1, historizing: bool = False) -> dict[Any, ua.DataValue]:
    """Return the attributes of a scalar variable that cannot be written."""
    return {
        Attribute.DataType: ua.DataValue(ua.Variant(standard_id(data_type), Type.NodeId)),
        Attribute.ValueRank: constant(-1, Type.Int32),
        Attribute.AccessLevel: constant(access, Type.Byte),
        Attribute.UserAccessLevel: constant(access, Type.Byte),
        Attribute.MinimumSamplingInterval: constant(0.0, Type.Double),
        Attribute.Historizing: constant(historizing, Type.Boolean),
    }


class Nodes:
    def __init__(self, space: AddressSpace) -> None:
        self.space = space

    async def put(
        self,
        node_id: ua.NodeId,
        name: ua.QualifiedName,
        node_class: ua.NodeClass,
        definition: int | None,
        attributes: dict[Any, ua.DataValue],
        *,
        label: str = "",
        description: str = "",
    ) -> None:
        if node_id not in self.space:
            self.space[node_id] = NodeData(node_id)
            if definition:
                target = self._reference(Ids.HasTypeDefinition, standard_id(definition), True)
                self.space[node_id].references.append(target)
        common = {
            Attribute.NodeId: ua.DataValue(ua.Variant(node_id, Type.NodeId)),
            Attribute.NodeClass: constant(node_class, Type.Int32),
            Attribute.BrowseName: ua.DataValue(ua.Variant(name, Type.QualifiedName)),
            Attribute.DisplayName: _text(label or name.Name),
            Attribute.Description: _text(description),
            Attribute.WriteMask: constant(0, Type.UInt32),
            Attribute.UserWriteMask: constant(0, Type.UInt32),
        }
        present = self.space[node_id].attributes
        for attribute, value in (common | attributes).items():
            if attribute not in present:
                present[attribute] = AttributeValue(value)
            elif present[attribute].value != value:
                await self.space.write_attribute_value(node_id, attribute, value)

    def link(self, parent: ua.NodeId, kind: int, children: list[ua.NodeId]) -> None:
        """Make these the parent's only children of this kind, beside any standard ones."""
        kind_id, node = standard_id(kind), self.space[parent]
        node.references = [
            each
            for each in node.references
            if not (each.IsForward and each.ReferenceTypeId == kind_id)
            or (parent.NamespaceIndex == each.NodeId.NamespaceIndex == 0)
        ] + [self._reference(kind, child, True) for child in children]
        back = self._reference(kind, parent, False)
        for child in map(self.space.__getitem__, children):
            kept = [r for r in child.references if r.IsForward or r.ReferenceTypeId != kind_id]
            child.references = [*kept, back]

    def _reference(self, kind: int, target: ua.NodeId, forward: bool) -> ua.ReferenceDescription:
        def read(attribute: ua.AttributeIds) -> Any:
            variant = self.space.read_attribute_value(target, attribute).Value
            return variant and variant.Value

        reference = ua.ReferenceDescription(
            standard_id(kind),
            forward,
            target,
            read(Attribute.BrowseName),
            read(Attribute.DisplayName),
            read(Attribute.NodeClass),
        )
        for each in self.space[target].references:
            if each.IsForward and each.ReferenceTypeId == standard_id(Ids.HasTypeDefinition):
                reference.TypeDefinition = each.NodeId
                break
        return reference


def _text(text: str) -> ua.DataValue:
    return ua.DataValue(ua.Variant(ua.LocalizedText(text), Type.LocalizedText))
