"""Handles one client's connection: filters its requests, and closes it if it exceeds a limit."""

import asyncio
import logging
from typing import Any

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.server.binary_server_asyncio import OPCUAProtocol
from asyncua.server.uaprocessor import UaProcessor

from historian.servers.opcua import limits

log = logging.getLogger(__name__)

_CODES = ua.StatusCodes
_DISCOVERY = ("FindServers", "GetEndpoints", "CloseSecureChannel")
_SERVICES = {
    ua.NodeId(getattr(ua.ObjectIds, f"{name}Request_Encoding_DefaultBinary")): name
    for name in (
        *_DISCOVERY, "CreateSession", "ActivateSession", "CloseSession",
        "Read", "HistoryRead", "Browse", "TranslateBrowsePathsToNodeIds",
        "RegisterNodes", "UnregisterNodes",
        "CreateSubscription", "ModifySubscription", "DeleteSubscriptions", "SetPublishingMode",
        "CreateMonitoredItems", "ModifyMonitoredItems", "DeleteMonitoredItems", "SetMonitoringMode",
        "Publish", "Republish",
        "Write", "Call",  # The session refuses each of their items.
    )
}  # fmt: skip
"""The supported services. All others are refused before asyncua gets them."""
_REFUSAL_SECONDS = 1.0


class _Requests(UaProcessor):
    def logged_in(self) -> bool:
        return self.session is not None and self.session.is_activated()

    async def _process_message(self, typeid: Any, requesthdr: Any, seqhdr: Any, body: Any) -> Any:
        await asyncio.sleep(0)  # Lets other clients be served between this client's requests.
        service = _SERVICES.get(typeid)
        if service is None:
            raise ServiceError(_CODES.BadServiceUnsupported)
        if service not in _DISCOVERY:
            self._check_channel()
        if service == "CreateSession":
            if self.logged_in():
                raise ServiceError(_CODES.BadTooManySessions)
            await self.close()  # Ends the previous session, which asyncua would never remove.
        try:
            return await super()._process_message(typeid, requesthdr, seqhdr, body)
        except ServiceError as error:
            if service == "ActivateSession":
                log.warning("Refused a login from %s: %s", self.name[0], _name(error.code))
                await asyncio.sleep(_REFUSAL_SECONDS)
            raise

    def _check_channel(self) -> None:
        """Refuse an unencrypted channel if encryption is required. asyncua accepts one."""
        channel = self._connection
        encrypted = channel.security_policy.Mode == ua.MessageSecurityMode.SignAndEncrypt
        if not channel.is_open() or (self.iserver.certificate and not encrypted):
            raise ServiceError(_CODES.BadSecurityPolicyRejected)


class Connection(OPCUAProtocol):
    processor: _Requests

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        if self.transport:
            self.processor = _Requests(self.iserver, self.transport, self.limits)
            self.processor.set_policies(self.policies)
            self.transport.set_write_buffer_limits(limits.UNREAD_BYTES)
        else:
            log.warning("Refused a connection: %d are open", limits.CONNECTIONS)

    def data_received(self, data: bytes) -> None:
        super().data_received(data)
        if len(self._buffer) > self.limits.max_recv_buffer:
            self._disconnect("its data is not OPC UA")

    def pause_writing(self) -> None:
        self._disconnect("it does not read the responses")

    async def _activation_watchdog(self) -> None:
        """Close the connection when it has no session, also if the session has timed out."""
        await asyncio.sleep(limits.LOGIN_SECONDS)
        while self.processor.logged_in():
            await asyncio.sleep(limits.LOGIN_SECONDS)
        self._disconnect("it has no session")

    def _disconnect(self, reason: str) -> None:
        log.warning("Disconnected %s: %s", self.peer_name[0], reason)
        if self.transport:
            self.transport.abort()


def _name(code: int) -> str:
    return str(ua.StatusCode(ua.UInt32(code)).name)
