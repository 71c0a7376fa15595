"""Answers the pulse, by which an open page tells a stopped collector from a busy one.

The pulse has its own thread, and never waits for other requests. Its answer is empty and the same
for everybody, so it needs no sign-in and does not keep a session alive.
"""

from typing import Any

from waitress.task import ThreadedTaskDispatcher

from historian.servers.web.access import HEADERS

PATH = "/ui/pulse"


class Dispatcher(ThreadedTaskDispatcher):
    """Gives the pulse to its own thread, and all other requests to `threads` others."""

    def __init__(self, threads: int) -> None:
        super().__init__()
        self.set_thread_count(threads)
        self._pulse = ThreadedTaskDispatcher()
        self._pulse.set_thread_count(1)

    def add_task(self, task: Any) -> None:
        request = task.requests[0]
        if not request.error and request.path == PATH:
            self._pulse.add_task(task)
        else:
            super().add_task(task)

    def shutdown(self, cancel_pending: bool = True, timeout: int = 5) -> bool:
        self._pulse.shutdown(cancel_pending, timeout)
        return super().shutdown(cancel_pending, timeout)


def answer(start_response: Any) -> list[bytes]:
    # Not 204: waitress closes the connection after an answer that has no Content-Length.
    headers = HEADERS | {"Cache-Control": "no-store", "Content-Length": "0"}
    start_response("200 OK", list(headers.items()))
    return []
