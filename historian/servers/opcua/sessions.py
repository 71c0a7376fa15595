"""Who may log in, and what a session does."""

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

from historian.config.model import ListenerConfig
from historian.servers.opcua import limits
from historian.servers.opcua.history import History
from historian.servers.opcua.subscriptions import Subscriptions
from historian.servers.opcua.values import status_code

_CODES = ua.StatusCodes


class _Users(UserManager):
    """Nobody is an administrator, whatever the name."""

    def __init__(self, config: ListenerConfig) -> None:
        self._config = config

    def get_user(
        self,
        iserver: Any,
        username: str | None = None,
        password: str | None = None,
        certificate: Any = None,
    ) -> User | None:
        pairs = (username, self._config.username), (password, self._config.password)
        matches = [
            hmac.compare_digest((given or "").encode(), own.encode()) for given, own in pairs
        ]
        return User(UserRole.User) if all(matches) else None


class Services(InternalServer):
    history: History

    def __init__(self, config: ListenerConfig) -> None:
        super().__init__(_Users(config))
        self.sessions: set[Session] = set()
        """Those that have logged in."""
        self.history_thread = ThreadPoolExecutor(1)
        """Only one, so that live values keep their share of the interpreter."""
        self.allow_remote_admin = False
        self.max_connections = limits.CONNECTIONS
        self.max_session_timeout_ms = 1000 * limits.SESSION_TIMEOUT_SECONDS
        self.max_subscriptions = limits.SUBSCRIPTIONS_PER_SESSION
        self.max_unacked_messages_per_subscription = limits.UNACKNOWLEDGED_MESSAGES

    def create_session(self, name: str, *_: Any, **__: Any) -> InternalSession:
        return Session(self, name)

    def lookup_external_session(self, auth_token: ua.NodeId) -> None:
        """A session ends with its connection.

        asyncua would hand it to any new connection that names it, before checking the password.
        """

    def decrypt_user_token(self, isession: Any, token: ua.UserNameIdentityToken) -> tuple[str, str]:
        # No offered policy has this padding, and its errors can give the key away.
        if (token.EncryptionAlgorithm or "").endswith("rsa-1_5"):
            raise ServiceError(_CODES.BadIdentityTokenInvalid)
        return super().decrypt_user_token(isession, token)


class Session(InternalSession):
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
        """Refused one by one, like calls: some clients drop a session when a whole request is."""
        return [status_code(_CODES.BadNotWritable)] * len(params.NodesToWrite)

    async def call(self, params: list[ua.CallMethodRequest]) -> list[ua.CallMethodResult]:
        return [ua.CallMethodResult(status_code(_CODES.BadNotExecutable))] * len(params)


def _check_count(nodes: list[Any] | None) -> None:
    if not nodes:
        raise ServiceError(_CODES.BadNothingToDo)
    if len(nodes) > limits.NODES_PER_REQUEST:
        raise ServiceError(_CODES.BadTooManyOperations)
