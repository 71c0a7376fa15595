"""One client's connection: which requests get as far as a session, and when it is cut off."""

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
"""Any other is refused, whatever asyncua would do with it."""
_REFUSAL_SECONDS = 1.0


class _Requests(UaProcessor):
    def logged_in(self) -> bool:
        return self.session is not None and self.session.is_activated()

    async def _process_message(self, typeid: Any, requesthdr: Any, seqhdr: Any, body: Any) -> Any:
        await asyncio.sleep(0)  # Other clients get a turn between this one's queued requests.
        service = _SERVICES.get(typeid)
        if service is None:
            raise ServiceError(_CODES.BadServiceUnsupported)
        if service not in _DISCOVERY:
            self._check_channel()
        if service == "CreateSession":
            if self.logged_in():
                raise ServiceError(_CODES.BadTooManySessions)
            await self.close()  # Ends the one before, which asyncua would keep for ever.
        try:
            return await super()._process_message(typeid, requesthdr, seqhdr, body)
        except ServiceError as error:
            if service == "ActivateSession":
                log.warning("Refused a login from %s: %s", self.name[0], _name(error.code))
                await asyncio.sleep(_REFUSAL_SECONDS)
            raise

    def _check_channel(self) -> None:
        """asyncua opens a plain channel even where none is offered; only discovery may use it."""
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
            self._cut_off("what it sends is not OPC UA")

    def pause_writing(self) -> None:
        self._cut_off("it does not read what it asked for")

    async def _activation_watchdog(self) -> None:
        """Keeps watching, as a client that vanished leaves its connection when its session ends."""
        await asyncio.sleep(limits.LOGIN_SECONDS)
        while self.processor.logged_in():
            await asyncio.sleep(limits.LOGIN_SECONDS)
        self._cut_off("it has no session")

    def _cut_off(self, reason: str) -> None:
        log.warning("Cut off %s: %s", self.peer_name[0], reason)
        if self.transport:
            self.transport.abort()


def _name(code: int) -> str:
    return str(ua.StatusCode(ua.UInt32(code)).name)
