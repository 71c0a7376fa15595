"""Serves Modbus TCP on one thread, which never waits for a client.

The clients take turns, with one request each. A client's further requests stay in the operating
system's buffer, so one that sends too fast is slowed down and uses no more memory.
"""

import selectors
import socket
import threading
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from ipaddress import IPv4Network, IPv6Network, ip_address

from historian.servers.modbus.frames import NotModbus, TcpRequests
from historian.servers.modbus.notices import Notices
from historian.servers.modbus.pace import Pace
from historian.servers.modbus.responder import Responder

MAX_CONNECTIONS = 32
IDLE_SECONDS = 600.0
FRAME_SECONDS = 5.0
"""The time within which a request that has begun must be complete."""
BUFFER_BYTES = 32_768
"""The size of each connection's buffers in the operating system."""

_READ_BYTES = 1024
_TICK_SECONDS = 0.1


class _Client:
    def __init__(self, link: socket.socket, host: str, now: float) -> None:
        self.link, self.host, self.requests = link, host, TcpRequests()
        self.active_at = now
        """When it connected, began a request or got a reply."""
        self.may_have_request = False


class TcpServer:
    def __init__(
        self,
        port: socket.socket,
        allow: Sequence[IPv4Network | IPv6Network],
        responder: Responder,
        monotonic: Callable[[], float],
    ) -> None:
        self._port, self._allow, self._responder = port, allow, responder
        self._monotonic, self._notices = monotonic, Notices(monotonic)
        self._clients: list[_Client] = []
        self._selector = selectors.DefaultSelector()
        port.setblocking(False)
        self._selector.register(port, selectors.EVENT_READ)

    def run(self, stopping: threading.Event) -> None:
        pace = Pace()
        try:
            while not stopping.is_set():
                self.turn(_TICK_SECONDS)
                if pause_seconds := pace.pause_seconds():
                    stopping.wait(pause_seconds)
        finally:
            self.close()

    def close(self) -> None:
        for client in list(self._clients):
            self._close(client)
        self._selector.close()

    def turn(self, wait_seconds: float) -> None:
        """Answer one request of each client, close those that are overdue, and admit a new one."""
        is_busy = any(client.may_have_request for client in self._clients)
        ready = {key.data for key, _ in self._selector.select(0 if is_busy else wait_seconds)}
        now = self._monotonic()
        for client in list(self._clients):
            if client.may_have_request or client in ready:
                self._serve(client, now)
            elif now - client.active_at > IDLE_SECONDS:
                self._close(client)
            elif client.requests.buffer and now - client.active_at > FRAME_SECONDS:
                self._close(client, "it did not complete its request")
        if None in ready:
            self._admit(now)

    def _serve(self, client: _Client, now: float) -> None:
        requests = client.requests
        try:
            if not client.may_have_request:
                if not requests.buffer:
                    client.active_at = now
                if not (data := client.link.recv(_READ_BYTES)):
                    raise ConnectionResetError
                requests.buffer += data
            if request := requests.take():
                client.active_at = now
                pdu = self._responder.reply(client.host, request.unit, request.pdu)
                client.link.sendall(requests.reply(pdu))
            client.may_have_request = bool(request and requests.buffer)
        except NotModbus:
            self._close(client, "it does not send Modbus TCP")
        except BlockingIOError:
            self._close(client, "it does not read its replies")
        except OSError:
            self._close(client)

    def _admit(self, now: float) -> None:
        try:
            link, (host, *_) = self._port.accept()
        except OSError as error:
            self._notices.warn("accept", f"Cannot accept a connection: {error.strerror}.")
            return
        if not is_allowed(host, self._allow):
            link.close()
            self._notices.warn(host, f"Refused {host}, because `allow` does not list it.")
            return
        if len(self._clients) >= MAX_CONNECTIONS:
            self._close(self._least_needed(host), f"the limit is {MAX_CONNECTIONS} connections")
        link.setblocking(False)
        with suppress(OSError):  # The client may have left already.
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            for buffer in socket.SO_SNDBUF, socket.SO_RCVBUF:
                link.setsockopt(socket.SOL_SOCKET, buffer, BUFFER_BYTES)
        self._clients.append(client := _Client(link, host, now))
        self._selector.register(link, selectors.EVENT_READ, client)

    def _least_needed(self, new_host: str) -> _Client:
        """Return the connection that a new one replaces, since a restarted PLC leaves dead ones.

        It is of the host that has the most, so that one host cannot push out the others.
        """
        counts = Counter([new_host, *(client.host for client in self._clients)])
        return min(self._clients, key=lambda c: (-counts[c.host], c.active_at))

    def _close(self, client: _Client, cause: str = "") -> None:
        self._clients.remove(client)
        self._selector.unregister(client.link)
        client.link.close()
        if cause:
            message = f"Closed a connection of {client.host}, because {cause}."
            self._notices.warn(message, message)


def is_allowed(host: str, allow: Sequence[IPv4Network | IPv6Network]) -> bool:
    """Return whether a client may connect. Without `allow`, only this machine may."""
    address = ip_address(host)
    address = getattr(address, "ipv4_mapped", None) or address
    return any(address in network for network in allow) if allow else address.is_loopback
