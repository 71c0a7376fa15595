"""Assembles the asyncua server, and applies the collector's updates to it."""

import asyncio
import socket
from collections import deque
from typing import Any, Self

from asyncua import Server, ua

from historian import __version__
from historian.model.times import EPOCH
from historian.servers.opcua import alarms, limits
from historian.servers.opcua.connections import Connection
from historian.servers.opcua.history import HistoryService
from historian.servers.opcua.messages import Settings, Update
from historian.servers.opcua.nodes import (
    NAMESPACE_URI,
    Attribute,
    Ids,
    Nodes,
    constant,
    standard_id,
)
from historian.servers.opcua.sessions import Services
from historian.servers.opcua.tree import NOTIFIER, Tree

_NAME = "Field Historian"
_EXPIRY_SECONDS = 0.25
_ENCRYPTED = [
    ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt,
    ua.SecurityPolicyType.Aes128Sha256RsaOaep_SignAndEncrypt,
    ua.SecurityPolicyType.Aes256Sha256RsaPss_SignAndEncrypt,
]
_NODES = limits.HISTORY_NODES
_CAPABILITIES = {
    Ids.Server_ServerCapabilities_OperationLimits_MaxNodesPerHistoryReadData: _NODES,
    Ids.Server_ServerCapabilities_OperationLimits_MaxNodesPerHistoryReadEvents: _NODES,
    Ids.HistoryServerCapabilities_MaxReturnDataValues: limits.HISTORY_PAGE,
    Ids.HistoryServerCapabilities_MaxReturnEventValues: limits.HISTORY_PAGE,
    Ids.HistoryServerCapabilities_AccessHistoryDataCapability: True,
    Ids.HistoryServerCapabilities_AccessHistoryEventsCapability: True,
}


class PlantServer:
    def __init__(self, settings: Settings) -> None:
        self._services = services = Services(settings.options)
        self._server = server = Server(services)
        self._nodes = Nodes(services.aspace)
        self._tree = Tree(self._nodes)
        services.history = HistoryService(settings.open_history(), self._tree, services.aspace)
        server.name = server.manufacturer_name = _NAME
        server.product_uri = NAMESPACE_URI
        server.application_type = ua.ApplicationType.Server
        server.limits.max_message_size = limits.REQUEST_BYTES
        server.set_endpoint(settings.address)

    @classmethod
    async def create(cls, settings: Settings) -> Self:
        self = cls(settings)
        server, identity = self._server, settings.identity
        await server.init()
        await server.set_build_info(NAMESPACE_URI, _NAME, _NAME, __version__, "", EPOCH)
        await server.set_application_uri(identity.uri)
        await server.register_namespace(NAMESPACE_URI)
        if identity.certificate_der:
            await server.load_certificate(identity.certificate_der, "der")
            await server.load_private_key(identity.key_pem, format="pem")
            server.set_security_policy(_ENCRYPTED)
            server.set_identity_tokens([ua.UserNameIdentityToken])
        else:
            server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
            server.set_identity_tokens([ua.AnonymousIdentityToken])
        await self._describe()
        return self

    async def listen(self, port: socket.socket) -> None:
        """Start as `Server.start` does, but with `Connection` and on the collector's socket."""
        server, services = self._server, self._services
        await server._setup_server_nodes()
        await services.start()
        clients: list[Any] = []
        closing: Any = deque(maxlen=limits.CONNECTIONS)  # Keeps the tasks that close connections.
        self._listener = await asyncio.get_running_loop().create_server(
            lambda: Connection(services, server._policies, clients, closing, server.limits),
            sock=port,
        )
        self._expiry = asyncio.create_task(self._keep_expiring())

    async def apply(self, update: Update) -> None:
        if update.site:
            await self._tree.arrange(update.site)
        for device, polls in update.values.items():
            await self._tree.show(device, polls)
        for event in update.alarms:
            alarm, notifiers = alarms.AlarmEvent(event), alarms.notifiers(event)
            for session in self._services.sessions:
                await session.subscription_service.announce(alarm, notifiers)

    async def _keep_expiring(self) -> None:
        while True:
            await asyncio.sleep(_EXPIRY_SECONDS)
            await self._tree.expire()

    async def _describe(self) -> None:
        write = self._services.write_attribute_value
        for number, value in _CAPABILITIES.items():
            kind = ua.VariantType.Boolean if value is True else ua.VariantType.UInt32
            await write(standard_id(number), constant(value, kind))
        # These nodes are obsolete, and so large that many reads of them would use up the memory.
        for number in (Ids.OpcUa_BinarySchema, Ids.OpcUa_XmlSchema):
            await write(standard_id(number), constant(b"", ua.VariantType.ByteString))
        notifier = Attribute.EventNotifier
        await write(standard_id(Ids.Server), NOTIFIER[notifier], notifier)
        await alarms.put_event_type(self._nodes)
