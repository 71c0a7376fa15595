"""One connection to a broker, with a clean session.

It never connects again by itself, so paho never repeats a message or an old will. After a failure,
make a new `Connection`. Every failure is an `Unavailable` with the cause and what to do.
"""

import secrets
import socket
import ssl
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from paho.mqtt.client import Client, MQTTMessage, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from historian.mqtt.options import BrokerOptions
from historian.sdk import Unavailable

KEEPALIVE_SECONDS = 30
TIMEOUT_SECONDS = 10.0
"""The longest wait for the broker's next answer."""
WINDOW = 100
"""The most messages that wait for an acknowledgement, unless the broker asks for fewer."""
MAX_KEPT_BYTES = 4_000_000
"""By default, only this much of an incoming packet is kept, including its topic."""

_SIGN_IN = "it refused the sign-in; check username and password"
_REFUSALS = {
    "Bad user name or password": _SIGN_IN,
    "Not authorized": _SIGN_IN,
    "Client identifier not valid": "it refused the client id; check the broker's rules for ids",
    "Server unavailable": "it says that it is unavailable; check the broker's log",
}
_WRONG_HOST = (62, 64)  # OpenSSL's codes for a certificate of another host name or IP address.


class Message(NamedTuple):
    topic: str
    payload: bytes
    qos: int = 1
    retain: bool = False


class _MayBeOlder(Unavailable):
    """The broker refused this version of MQTT, or did not answer the CONNECT."""


class Connection:
    """Connects when it is made, and raises `Unavailable` if it cannot. Any thread may use it.

    Without `client_id` it has a random id. A connection with an id ends any other that has
    the same id. `on_message` and `on_lost` run on the network thread: they must not raise or block,
    and must not call this connection. `on_connecting` is called if a CONNECT is sent.

    It uses MQTT 3.1.1, unless it is made by `newest`.
    """

    def __init__(
        self,
        options: BrokerOptions,
        client_id: str = "",
        *,
        will: Message | None = None,
        on_message: Callable[[Message], None] = lambda message: None,
        on_lost: Callable[[], None] = lambda: None,
        on_connecting: Callable[[], None] = lambda: None,
        keepalive_seconds: int = KEEPALIVE_SECONDS,
        kept_bytes: int = MAX_KEPT_BYTES,
        is_version_5: bool = False,
    ) -> None:
        self._url, self._on_message, self._on_lost = options.url, on_message, on_lost
        self._changed = threading.Condition()
        self._accepted: ReasonCode | None = None
        self._has_ended = False
        self._acknowledged: dict[int, Sequence[ReasonCode]] = {}
        self._unconfirmed: list[tuple[int, str]] = []
        self._window, self._is_version_5 = WINDOW, is_version_5
        self._using = threading.RLock()
        self._client = client = make_client(options, client_id, is_version_5)
        client.kept_bytes = kept_bytes
        client.on_connect, client.on_disconnect = self._note_connect, self._note_end
        client.on_subscribe = client.on_unsubscribe = self._note_answer
        client.on_publish, client.on_message = self._note_publish, self._note_message
        if will:
            client.will_set(*will)
        kind = Unavailable
        try:
            client.connect(*options.address, keepalive_seconds)
            kind = _MayBeOlder
            on_connecting()
            client.loop_start()
            self._wait(lambda: self._accepted is not None)
        except (OSError, UnicodeError) as error:
            self.abort()
            raise kind(f"cannot connect to {self._url}: {explain(error, options)}") from None
        if self._accepted != 0:
            self.abort()
            why = _REFUSALS.get(str(self._accepted), f"it refused ({self._accepted})")
            kind = _MayBeOlder if self._accepted == "Unsupported protocol version" else Unavailable
            raise kind(f"cannot connect to {self._url}: {why}")

    @classmethod
    def newest(cls, options: BrokerOptions, client_id: str = "", **keys: Any) -> "Connection":
        """Connect with MQTT 5 if the broker has it. Only then can it say that it refuses a message.

        With MQTT 3.1.1, a broker may acknowledge a message and drop it.
        """
        with suppress(_MayBeOlder):
            return cls(options, client_id, is_version_5=True, **keys)
        return cls(options, client_id, **keys)

    @property
    def is_open(self) -> bool:
        return not self._has_ended

    def publish(self, message: Message, expiry_seconds: int = 0) -> None:
        """Hand a message to the network thread. It waits only while the window is full.

        With MQTT 5, the broker deletes a retained message after `expiry_seconds`.
        """
        properties = None
        if expiry_seconds and self._is_version_5:
            properties = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
            properties.MessageExpiryInterval = expiry_seconds
        with self._using:
            if len(self._unconfirmed) >= self._window:
                self._confirm_oldest()
            self._check_open()
            sent = self._client.publish(*message, properties)
            self._unconfirmed.append((sent.mid, message.topic))

    def confirm(self) -> None:
        """Wait until each message at QoS 1 is acknowledged, and each at QoS 0 is written."""
        with self._using:
            while self._unconfirmed:
                self._confirm_oldest()
            self._check_open()

    def round_trip(self) -> None:
        """Wait until the broker has read all that was published, also at QoS 0."""
        self.confirm()
        self.unsubscribe(["historian/never-subscribed"])

    def subscribe(self, filters: Sequence[str], qos: int = 1) -> list[str]:
        """Subscribe, and return the filters that the broker refused."""
        with self._using:
            codes = self._answer(self._client.subscribe([(each, qos) for each in filters])[1])
        return [each for each, code in zip(filters, codes, strict=False) if code.is_failure]

    def unsubscribe(self, filters: Sequence[str]) -> None:
        with self._using:
            self._answer(self._client.unsubscribe(list(filters))[1])

    def close(self) -> None:
        """Disconnect in order, so that the broker discards the will. This never raises."""
        self._client.disconnect()
        with self._changed:
            self._changed.wait_for(lambda: self._has_ended, 1.0)
        self.abort()

    def abort(self) -> None:
        """End the connection at once, so that the broker publishes the will."""
        with self._changed:
            self._has_ended = True
            self._changed.notify_all()
        if isinstance(opened := self._client.socket(), socket.socket):
            with suppress(OSError):
                socket.socket.shutdown(opened, socket.SHUT_RDWR)  # Also below TLS.
        # The network thread now ends. Without the callbacks, nothing keeps paho's sockets open.
        client = self._client
        client.on_connect = client.on_disconnect = client.on_message = None
        client.on_publish = client.on_subscribe = client.on_unsubscribe = None

    def _confirm_oldest(self) -> None:
        packet_id, topic = self._unconfirmed.pop(0)
        (code,) = self._answer(packet_id)
        if code.is_failure:
            self.abort()
            is_acl = code == "Not authorized"
            advice = "allow that topic in its access list" if is_acl else "check the broker's log"
            raise Unavailable(f"{self._url} refused a message on {topic} ({code}); {advice}")

    def _answer(self, packet_id: int | None) -> Sequence[ReasonCode]:
        try:
            self._wait(lambda: packet_id in self._acknowledged)
        except OSError as error:
            self.abort()
            raise self._lost(error) from error
        return self._acknowledged.pop(packet_id or 0)

    def _check_open(self) -> None:
        if self._has_ended:
            raise self._lost(ConnectionError())

    def _lost(self, error: OSError) -> Unavailable:
        if isinstance(error, TimeoutError):
            why = f"gave no answer within {TIMEOUT_SECONDS:g}s; check its load and the network"
            return Unavailable(f"{self._url} {why}")
        return Unavailable(
            f"the connection to {self._url} ended; if this repeats, look in the broker's log for a "
            "forbidden topic, a packet that is too large, or a second client with the same id"
        )

    def _wait(self, is_done: Callable[[], bool]) -> None:
        with self._changed:
            self._changed.wait_for(lambda: is_done() or self._has_ended, TIMEOUT_SECONDS)
            if not is_done():
                raise ConnectionError if self._has_ended else TimeoutError

    def _note_connect(self, _client: Client, _data: Any, _: Any, code: Any, limits: Any) -> None:
        with self._changed:
            self._window = min(WINDOW, getattr(limits, "ReceiveMaximum", WINDOW))
            self._accepted = code
            self._changed.notify_all()

    def _note_end(self, *_: Any) -> None:
        self.abort()
        self._on_lost()

    def _note_publish(self, client: Client, data: Any, packet_id: int, code: Any, _: Any) -> None:
        self._note_answer(client, data, packet_id, (code,))

    def _note_answer(
        self, _client: Client, _data: Any, packet_id: int, codes: Any, *_: Any
    ) -> None:
        with self._changed:
            self._acknowledged[packet_id] = codes
            self._changed.notify_all()

    def _note_message(self, _client: Client, _data: Any, got: MQTTMessage) -> None:
        with suppress(UnicodeDecodeError):  # No filter of ours names a topic that is not text.
            self._on_message(Message(got.topic, bytes(got.payload), got.qos, got.retain))


class _BoundedClient(Client):
    """Cuts a long packet while it is read. paho would keep up to 256 MB, and has no option."""

    kept_bytes = MAX_KEPT_BYTES

    def _sock_recv(self, bufsize: int) -> bytes:
        del self._in_packet["packet"][self.kept_bytes :]
        return super()._sock_recv(min(bufsize, self.kept_bytes))


def make_client(options: BrokerOptions, client_id: str, is_version_5: bool) -> _BoundedClient:
    """Return a paho client that verifies the broker's certificate, and does not reconnect."""
    client_id = client_id or f"historian{secrets.token_hex(7)}"  # Some brokers refuse an empty id.
    protocol = MQTTv5 if is_version_5 else MQTTv311
    client = _BoundedClient(
        CallbackAPIVersion.VERSION2, client_id, protocol=protocol, reconnect_on_failure=False
    )
    client.connect_timeout = TIMEOUT_SECONDS
    client.max_inflight_messages = 0  # `Connection` has its own window.
    if options.username:
        password = options.password.get_secret_value() if options.password else None
        client.username_pw_set(options.username, password)
    if options.uses_tls:
        try:
            client.tls_set_context(ssl.create_default_context(cafile=options.ca_file))
        except OSError:
            raise Unavailable(
                f"ca_file {options.ca_file} cannot be read, or holds no certificate in PEM form"
            ) from None
    return client


def explain(error: Exception, options: BrokerOptions) -> str:
    """Return why a connection could not be made, and what the user can do."""
    if isinstance(error, ssl.SSLCertVerificationError):
        if error.verify_code in _WRONG_HOST:
            return "its certificate is for another host; write the certificate's host name in url"
        return (
            f"its certificate is not trusted ({error.verify_message}); check this machine's clock, "
            "or set ca_file to the certificate of the authority that signed it"
        )
    if isinstance(error, socket.gaierror | UnicodeError):
        return "the host name is unknown; check url, and this machine's DNS"
    if isinstance(error, ConnectionRefusedError):
        return "the connection was refused; start the broker, or correct url"
    if isinstance(error, TimeoutError):
        return f"no answer within {TIMEOUT_SECONDS:g}s; check url, the broker and the network"
    if isinstance(error, ssl.SSLError | ConnectionError):
        if options.uses_tls:
            return (
                "TLS failed; if this port has no TLS, write mqtt:// in url. A broker that demands "
                "a client certificate is not supported"
            )
        return "it closed the connection; if this port uses TLS, write mqtts:// in url"
    return f"{getattr(error, 'strerror', None) or error}; check url and the network"
