"""Extends the connections of waitress, so that a client that stops reading cannot keep a thread.

Waitress closes only idle connections. It waits without a limit for a client to take an answer.
"""

import json
import socket
import time
from typing import Any

from waitress.channel import HTTPChannel
from waitress.task import ErrorTask

STALLED_SECONDS = 60.0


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
        try:
            return link is None or not link.recv(1, socket.MSG_PEEK)
        except OSError as error:
            return not isinstance(error, BlockingIOError)

    def close_if_stalled(self) -> None:
        """Close the connection if the client has taken nothing of its answer for a long time."""
        if not self.total_outbufs_len:
            self._sent_all_at = time.time()
        elif time.time() - max(self.last_activity, self._sent_all_at) > STALLED_SECONDS:
            self.handle_close()
