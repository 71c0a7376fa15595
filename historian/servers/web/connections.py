"""Extends the connections of waitress with TLS, and with a limit for a client that stops reading.

Waitress closes only idle connections. It waits without a limit for a client to take an answer.
"""

import json
import select
import socket
import ssl
import time
from contextlib import suppress
from copy import copy
from typing import Any

from waitress.channel import HTTPChannel
from waitress.task import ErrorTask

STALLED_SECONDS = 60.0
_TLS_HANDSHAKE = b"\x16"
_TLS_RECORD_BYTES = 16_384


class _JsonErrorTask(ErrorTask):
    """Refuses a malformed or oversized request in the API's form, because its path is not known."""

    def execute(self) -> None:
        request: Any = self.request
        error = request.error
        body = json.dumps({"error": f"{error.reason}: {error.body}"}).encode()
        self.status, self.content_length = f"{error.code} {error.reason}", len(body)
        self.response_headers = [("Content-Type", "application/json"), ("Connection", "close")]
        self.close_on_finish = True
        self.write(body)


class ClientConnection(HTTPChannel):
    error_task_class = _JsonErrorTask
    _sent_all_at = 0.0

    def check_client_disconnected(self) -> bool:  # type: ignore[override]
        """Return whether the client has closed the connection while its request is being served."""
        link: socket.socket | None = self.socket
        if link is None or (descriptor := link.fileno()) < 0:
            return True
        poll = select.poll()
        poll.register(descriptor, select.POLLRDHUP)
        return bool(poll.poll(0))

    def close_if_stalled(self) -> None:
        """Close the connection if the client has taken nothing of its answer for a long time."""
        if not self.total_outbufs_len:
            self._sent_all_at = time.time()
        elif time.time() - max(self.last_activity, self._sent_all_at) > STALLED_SECONDS:
            self.handle_close()


class TlsConnection(ClientConnection):
    """Does TLS in waitress's own loop, so the limits on connections also cover the handshake.

    A client that begins with plain HTTP stays unencrypted, so that it can be told to use TLS.
    OpenSSL lets only one thread use a connection at a time, so each use takes waitress's lock.
    """

    socket: Any

    def __init__(self, context: ssl.SSLContext, *arguments: Any, **named: Any) -> None:
        self._context: ssl.SSLContext | None = context
        super().__init__(*arguments, **named)

    def handle_read(self) -> None:
        try:
            with self.outbuf_lock:
                self._begin()
                # A whole record is read, because the loop cannot see a rest that OpenSSL keeps.
                data = self.socket.recv(_TLS_RECORD_BYTES)
        except (ssl.SSLWantReadError, ssl.SSLWantWriteError, BlockingIOError):
            return
        except OSError:
            data = b""
        if data:
            self.last_activity = time.time()
            self.received(data)
        else:
            self.handle_close()

    def _begin(self) -> None:
        if self._context and self.socket.recv(1, socket.MSG_PEEK) == _TLS_HANDSHAKE:
            self.socket = self._context.wrap_socket(
                self.socket, server_side=True, do_handshake_on_connect=False
            )
            self.adj = copy(self.adj)
            self.adj.url_scheme = "https"
        self._context = None

    def send(self, data: bytes, do_close: bool = True) -> int:
        try:
            with self.outbuf_lock:
                return super().send(data, do_close)
        except (ssl.SSLWantReadError, ssl.SSLWantWriteError):
            return 0

    def close(self) -> None:
        with self.outbuf_lock:
            if isinstance(self.socket, ssl.SSLSocket):
                with suppress(OSError, ValueError):
                    self.socket.unwrap()  # This announces the end, and does not wait for a reply.
            super().close()
