"""Runs the processes that read the history for the API and for long trends, without delaying polls.

A process has a low priority. It is started when a request needs it, and is ended after a reload or
when it has been unused for a minute. A process whose answer was not read to the end is killed.
"""

import pickle
import threading
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any, NamedTuple, TypeVar
from zoneinfo import ZoneInfo

from werkzeug.exceptions import RequestTimeout, ServiceUnavailable, UnprocessableEntity

from historian import host
from historian.files.export import FileFormat
from historian.model.errors import Failure
from historian.model.quantities import format_duration
from historian.model.queries import Rows
from historian.sdk.plant import History, ServerPlant

T = TypeVar("T")

PROCESSES = 2
ADMITTED_REQUESTS = PROCESSES + 8
"""The requests that have a process or wait for one. Each occupies a thread of the server."""
WAIT_SECONDS = 10.0
ANSWER_SECONDS = 900.0
IDLE_SECONDS = 60.0
START_SECONDS = 0.8
"""About how long a new process needs until it can answer."""
_CHECK_SECONDS = 0.25


class Question(NamedTuple):
    """What a process is sent. It replies with parts in bytes, and then with None or a Failure."""

    rows: Rows[Any] | Callable[[History], Rows[Any]]
    """The rows to write, or the function that reads them."""
    format: FileFormat
    zone: ZoneInfo


Call = Callable[[History], object]
"""A process can also be sent a function. The parts of its reply are then the pickled result."""


class _ReaderProcess:
    """A process that serves one configuration. It is sent an opener, and then questions."""

    def __init__(self, plant: ServerPlant) -> None:
        self.site = plant.site
        self.unsent_opener: Callable[[], History] | None = plant.full_history_opener()
        self.child, link = host.start_module("historian.servers.web.api.process")
        self.link = Connection(link.detach())
        self.used_at = time.monotonic()

    def prepare(self) -> None:
        """Send the opener, which makes the process import its modules."""
        if self.unsent_opener:
            self.link.send(self.unsent_opener)
            self.unsent_opener = None

    def ask(self, question: Question | Call) -> None:
        self.prepare()
        self.link.send(question)

    def end(self) -> None:
        self.child.kill()
        self.child.wait()
        self.link.close()


class Readers:
    def __init__(self, plant: ServerPlant) -> None:
        self._plant = plant
        self._admitted = threading.Semaphore(ADMITTED_REQUESTS)
        self._running = threading.Semaphore(PROCESSES)
        self._lock = threading.Lock()
        self._idle: list[_ReaderProcess] = []
        self._busy: set[_ReaderProcess] = set()
        self._is_closed = False

    def answer(
        self, question: Question | Call, is_client_gone: Callable[[], bool]
    ) -> Generator[bytes, None, None]:
        """Yield the parts of an answer. It is complete only if no exception is raised."""
        try:
            with _slot(self._admitted, 0), _slot(self._running, WAIT_SECONDS):
                failure = yield from self._ask(question, is_client_gone)
        except (EOFError, OSError) as error:
            self._check_open()
            cause = getattr(error, "strerror", None) or "it was killed, or the log has the cause"
            raise Failure(f"The process that reads the history failed: {cause}.") from None
        if failure:
            raise failure

    def call(self, read: Callable[[History], T], is_client_gone: Callable[[], bool]) -> T:
        """Return the result of a function that a process runs."""
        result: T = pickle.loads(b"".join(self.answer(read, is_client_gone)))
        return result

    def start_first(self) -> bool:
        """Keep a process for later requests. Return whether it had to be started."""
        with self._lock:
            for idle in self._idle[-1:]:
                idle.used_at = time.monotonic()
            if self._idle or self._busy:
                return False
        with suppress(OSError), _slot(self._running, 0), self._process() as process:
            process.prepare()
        return True

    def end_unused(self) -> None:
        """End the idle processes that are not needed, or that cannot be used again."""
        with self._lock:
            self._end_unused()

    def close(self) -> None:
        """End all processes. The requests that use them fail."""
        with self._lock:
            self._is_closed = True
            for process in self._busy:
                process.child.kill()
            self._end_unused()

    def _end_unused(self) -> None:
        for process in list(self._idle):
            if (
                self._is_closed
                or time.monotonic() - process.used_at > IDLE_SECONDS
                or process.site is not self._plant.site
                or process.child.poll() is not None
            ):
                self._idle.remove(process)
                process.end()

    def _ask(
        self, question: Question | Call, is_client_gone: Callable[[], bool]
    ) -> Generator[bytes, None, Failure | None]:
        until = time.monotonic() + ANSWER_SECONDS
        with self._process() as process:
            process.ask(question)
            while time.monotonic() < until:
                if not process.link.poll(_CHECK_SECONDS):
                    if is_client_gone():
                        raise RequestTimeout("The client has closed the connection.")
                    continue
                reply: bytes | Failure | None = process.link.recv()
                if not isinstance(reply, bytes):
                    return reply
                yield reply
            raise UnprocessableEntity(
                f"The answer takes longer than the limit of {format_duration(ANSWER_SECONDS)}. "
                "Ask for a shorter range or for fewer points."
            )

    @contextmanager
    def _process(self) -> Iterator[_ReaderProcess]:
        """Lend a process. If the block ends with an exception, end the process."""
        with self._lock:
            self._check_open()
            self._end_unused()
            process = self._idle.pop() if self._idle else _ReaderProcess(self._plant)
            self._busy.add(process)
        is_usable = False
        try:
            yield process
            is_usable = True
        finally:
            with self._lock:
                self._busy.remove(process)
                if is_usable and not self._is_closed:
                    process.used_at = time.monotonic()
                    self._idle.append(process)
                else:
                    process.end()

    def _check_open(self) -> None:
        if self._is_closed:
            raise ServiceUnavailable("The server is stopping. Try again later.", retry_after=5)


@contextmanager
def _slot(slots: threading.Semaphore, wait_seconds: float) -> Iterator[None]:
    if not slots.acquire(timeout=wait_seconds):
        raise ServiceUnavailable(
            f"The server reads the history for {PROCESSES} requests at a time, and is busy. "
            "Try again in a few seconds.",
            retry_after=5,
        )
    try:
        yield
    finally:
        slots.release()
