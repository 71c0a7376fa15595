"""Simulators served over a real pseudo-terminal or socket."""

import contextlib
import selectors
import socket
import threading
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Literal, Self

from historian import host
from historian.testing.frames import Receiver
from historian.testing.simulator import Simulator
from historian.testing.wire import Request, Tamper, Wire

_Peer = socket.socket | host.PseudoTerminal
_IDLE_SECONDS = 0.05


class SimulatedLine:
    """Several simulators behind one `port`, served by a thread while the `with` block lasts.

    `transport` is a pseudo-terminal, Modbus TCP, or serial frames over a socket; sockets listen on
    loopback only. With `baud`, bytes take as long as on a wire. A pseudo-terminal has a new name
    each time it is plugged in, so `link` names a symbolic link to keep pointed at it.
    """

    def __init__(
        self,
        simulators: Iterable[Simulator],
        transport: Literal["pty", "tcp", "socket"] = "pty",
        *,
        baud: int | None = None,
        bits_per_byte: int = 10,
        link: Path | None = None,
        tcp_port: int = 0,
    ) -> None:
        self.port = ""
        """What to write as a bus's `port`."""
        self._wire = Wire(simulators, bits_per_byte / baud if baud else 0.0)
        self._transport, self._link, self._tcp_port = transport, link, tcp_port
        self._peers: dict[_Peer, Receiver] = {}
        self._stopping = threading.Event()
        self._plugged: contextlib.ExitStack | None = None

    @property
    def requests(self) -> list[Request]:
        """The latest 100,000 requests, oldest first, answered or not."""
        return list(self._wire.requests.copy())

    def tamper(self, hook: Tamper | None) -> None:
        """Pass every reply through `hook` from now on; None ends that."""
        self._wire.tamper = hook

    def __enter__(self) -> Self:
        self.plug()
        return self

    def __exit__(self, *_: object) -> None:
        self.unplug()

    def plug(self) -> None:
        """Start serving. A socket comes back on the port number that it had."""
        if self._plugged:
            return
        with contextlib.ExitStack() as stack:
            # select() waits to the microsecond; epoll rounds up to the millisecond.
            self._selector = stack.enter_context(selectors.SelectSelector())
            stack.callback(self._drop_peers)
            if self._transport == "pty":
                self._open_terminal(stack)
            else:
                listener = stack.enter_context(socket.create_server(("127.0.0.1", self._tcp_port)))
                self._tcp_port = listener.getsockname()[1]
                self.port = f"{self._transport}://127.0.0.1:{self._tcp_port}"
                self._selector.register(listener, selectors.EVENT_READ)
            self._stopping.clear()
            thread = threading.Thread(target=self._serve, name="simulated line", daemon=True)
            thread.start()
            stack.callback(thread.join)
            stack.callback(self._stopping.set)
            self._plugged = stack.pop_all()

    def unplug(self) -> None:
        """Vanish like a USB converter that is pulled out, or a gateway that loses power."""
        if self._plugged:
            self._plugged.close()
            self._plugged = None

    def _open_terminal(self, stack: contextlib.ExitStack) -> None:
        terminal = host.PseudoTerminal()
        self._add(terminal)
        self.port = str(self._link or terminal.name)
        if self._link:
            if self._link.is_symlink():
                self._link.unlink()
            self._link.symlink_to(terminal.name)
            stack.callback(self._link.unlink, missing_ok=True)

    def _add(self, peer: _Peer) -> None:
        self._peers[peer] = Receiver(tcp=self._transport == "tcp")
        self._selector.register(peer, selectors.EVENT_READ, peer)

    def _drop(self, peer: _Peer) -> None:
        del self._peers[peer]
        self._selector.unregister(peer)
        peer.close()

    def _drop_peers(self) -> None:
        for peer in list(self._peers):
            self._drop(peer)

    def _serve(self) -> None:
        while not self._stopping.is_set():
            wait = min(self._wire.next_due() - time.monotonic(), _IDLE_SECONDS)
            for key, _ in self._selector.select(wait):
                if key.data:
                    self._receive(key.data)
                elif isinstance(key.fileobj, socket.socket):
                    self._accept(key.fileobj)
            for data, addressee in self._wire.due(time.monotonic()):
                for peer in self._peers:
                    if addressee in (None, peer):
                        # As on a wire, what nobody reads is lost.
                        with contextlib.suppress(OSError):
                            peer.send(data)

    def _accept(self, listener: socket.socket) -> None:
        with contextlib.suppress(ConnectionError):
            peer, _ = listener.accept()
            peer.setblocking(False)
            peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._add(peer)

    def _receive(self, peer: _Peer) -> None:
        now = time.monotonic()
        try:
            data = peer.recv(4096)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if not data:
            self._drop(peer)
            return
        for heard in self._peers[peer].feed(data):
            self._wire.hear(heard, now, peer)
