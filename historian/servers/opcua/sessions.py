"""Checks logins, and limits what a session can do. Every write and method call is refused."""

import asyncio
import hmac
import secrets
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession
from asyncua.server.user_managers import UserManager

from historian.servers.opcua import limits
from historian.servers.opcua.history import HistoryService
from historian.servers.opcua.options import Options
from historian.servers.opcua.subscriptions import Subscriptions
from historian.servers.opcua.values import status_code

_CODES = ua.StatusCodes


class _Users(UserManager):
    """Checks the username and the password. No user is an administrator."""

    def __init__(self, options: Options) -> None:
        self._login = options.username, options.password.get_secret_value()

    def get_user(
        self,
        iserver: Any,
        username: str | None = None,
        password: str | None = None,
        certificate: Any = None,
    ) -> User | None:
        pairs = zip((username, password), self._login, strict=True)
        matches = [
            hmac.compare_digest((given or "").encode(), own.encode()) for given, own in pairs
        ]
        return User(UserRole.User) if all(matches) else None


class Services(InternalServer):
    history: HistoryService

    def __init__(self, options: Options) -> None:
        super().__init__(_Users(options))
        self.sessions: set[ClientSession] = set()
        """The sessions that have logged in."""
        self.history_thread = ThreadPoolExecutor(1)
        """History is read on one thread only, so that live values get enough processor time."""
        self.allow_remote_admin = False
        self.max_connections = limits.CONNECTIONS
        self.max_session_timeout_ms = 1000 * limits.SESSION_TIMEOUT_SECONDS
        self.max_subscriptions = limits.SUBSCRIPTIONS_PER_SESSION
        self.max_unacked_messages_per_subscription = limits.UNACKNOWLEDGED_MESSAGES

    def create_session(self, name: str, *_: Any, **__: Any) -> InternalSession:
        return ClientSession(self, name)

    def lookup_external_session(self, auth_token: ua.NodeId) -> None:
        """Find no session, because a session ends with its connection.

        asyncua would give it to any new connection with its token, before checking the password.
        """

    def decrypt_user_token(self, isession: Any, token: ua.UserNameIdentityToken) -> tuple[str, str]:
        # No offered policy has this padding, and its errors can reveal the key.
        if (token.EncryptionAlgorithm or "").endswith("rsa-1_5"):
            raise ServiceError(_CODES.BadIdentityTokenInvalid)
        return super().decrypt_user_token(isession, token)


class ClientSession(InternalSession):
    iserver: Services
    subscription_service: Subscriptions

    def __init__(self, server: Services, name: str) -> None:
        super().__init__(server, server.aspace, Subscriptions(server), name)
        self.auth_token = ua.NodeId(ua.ByteString(secrets.token_bytes(32)))

    def activate_session(
        self, params: ua.ActivateSessionParameters, peer_certificate: bytes | None
    ) -> ua.ActivateSessionResult:
        if len(self.iserver.sessions - {self}) >= limits.SESSIONS:
            raise ServiceError(_CODES.BadTooManySessions)
        result = super().activate_session(params, peer_certificate)
        self.iserver.sessions.add(self)
        return result

    async def close_session(self, delete_subs: bool = True) -> None:
        self.iserver.sessions.discard(self)
        await super().close_session(delete_subs=True)

    async def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        _check_count(params.NodesToRead)
        return await super().read(params)

    async def browse(self, params: ua.BrowseParameters) -> list[ua.BrowseResult]:
        _check_count(params.NodesToBrowse)
        results, references = [], 0
        for wanted in params.NodesToBrowse:
            if node := self.aspace.get(wanted.NodeId):
                references += len(node.references)
            if references > limits.REFERENCES_PER_BROWSE:
                raise ServiceError(_CODES.BadResponseTooLarge)
            results += await super().browse(ua.BrowseParameters(NodesToBrowse=[wanted]))
            await asyncio.sleep(0)
        return results

    async def translate_browsepaths_to_nodeids(
        self, params: list[ua.BrowsePath]
    ) -> list[ua.BrowsePathResult]:
        _check_count(params)
        results = []
        for path in params:
            results += await super().translate_browsepaths_to_nodeids([path])
            await asyncio.sleep(0)
        return results

    async def history_read(self, params: ua.HistoryReadParameters) -> list[ua.HistoryReadResult]:
        server = self.iserver
        return await asyncio.wrap_future(server.history_thread.submit(server.history.read, params))

    async def write(self, params: ua.WriteParameters) -> list[ua.StatusCode]:
        """Refuse each item. Some clients end their session if the whole request is refused."""
        return [status_code(_CODES.BadNotWritable)] * len(params.NodesToWrite)

    async def call(self, params: list[ua.CallMethodRequest]) -> list[ua.CallMethodResult]:
        return [ua.CallMethodResult(status_code(_CODES.BadNotExecutable))] * len(params)


def _check_count(nodes: list[Any] | None) -> None:
    if not nodes:
        raise ServiceError(_CODES.BadNothingToDo)
    if len(nodes) > limits.NODES_PER_REQUEST:
        raise ServiceError(_CODES.BadTooManyOperations)
