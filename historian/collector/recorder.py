"""The thread that takes findings through the pipeline into the store, in groups.

While the disk refuses or stalls, findings wait in the inbox. What it drops is recorded.
"""

import logging
import threading
from collections.abc import Callable
from concurrent.futures import Future
from datetime import UTC
from functools import partial
from typing import Any, TypeVar

from historian.collector.background import BackgroundWork
from historian.collector.inbox import Dropped, Inbox
from historian.collector.latest import Latest
from historian.collector.unstorable import without_unstorable
from historian.config.model import Config
from historian.model.batch import Changes, State
from historian.model.clock import Clock
from historian.model.errors import Failure
from historian.model.events import Event, Severity
from historian.model.messages import FoundRows, Message, Observation
from historian.model.times import format_time
from historian.pipeline.pipeline import Pipeline
from historian.store import Store

log = logging.getLogger(__name__)

T = TypeVar("T")

COMMIT_SECONDS = 0.2
"""With the time that a commit takes, this keeps every sample's way to the disk under 0.5 s."""
_BEHIND_SECONDS = 0.25
_RETRY_SECONDS = 1.0
_UPKEEP_SECONDS = 0.1
_MAINTAIN_EVERY_SECONDS = 2.0
"""Finding that the store needs nothing costs as much as a commit."""
_BOOKS_SECONDS = 0.03


class Recorder:
    def __init__(self, config: Config, clock: Clock, *, upkeep: bool = True) -> None:
        """Opens the store, and raises a Failure if another collector has it.

        A command that only records something leaves out the `upkeep`: pruning and compaction.
        """
        self.config, self._upkeep = config, upkeep
        self.store = Store(config.storage.path, clock=clock, **_limits(config))
        self.states = self.store.states()
        """As they were at the start, with every `State` that was submitted since."""
        self.pipeline = Pipeline(config, self.states, clock)
        self.books = BackgroundWork(
            config.storage.path, self.states, self.pipeline.set_review_alarm, catch_up=upkeep
        )
        self.latest = Latest(clock)
        self.changes = Changes()
        """What the next commit will hold."""
        self.error = ""
        """Why nothing can be stored; empty while all is well."""
        self.on_commit: list[Callable[[list[Event]], None]] = []
        """Called on the recorder's thread with the events just stored. They must not block."""
        self.turned_at = clock.monotonic()
        self._clock = clock
        self._inbox = Inbox(clock)
        self.longest_wait_seconds = self._inbox.longest_wait_seconds
        self._retry_at = self._maintain_at = 0.0
        self._woken = threading.Event()
        self._stopping = False
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def submit(self, finding: Message) -> None:
        """Hand a finding over from any thread, without blocking."""
        if isinstance(finding, Observation):
            self.latest.update(finding)
        self._inbox.put(finding)

    def is_behind(self) -> bool:
        """Whether more work would only keep samples from the disk for longer."""
        return bool(self.error) or self._clock.monotonic() - self.turned_at > _BEHIND_SECONDS

    def stop(self) -> None:
        """Store what has been submitted, and close the store."""
        self._stopping = True
        self._woken.set()
        if self._thread.is_alive():
            self._thread.join()
        self._inbox.close()
        self._process_inbox(last=True)
        if not self.error:
            self._commit()  # What the last commit had to report.
        while not (self._upkeep or self.error) and self._keep_books():
            self._commit()
        self.books.reader.close()
        self.store.close()

    def call(self, work: Callable[[], T]) -> T:
        """Run `work` on the recorder's thread, after all that was submitted before it.

        It may use `store`, `pipeline` and `changes`. Returns once the changes are on disk, or
        are waiting for a disk that refuses (see `error`).
        """
        outcome: Future[T] = Future()
        if not self._inbox.put(partial(self._serve, work, outcome)):
            raise Failure("The collector is stopping.")
        self._woken.set()
        return outcome.result()

    def commit_now(self, changes: Changes) -> None:
        """For `call`'s work: store `changes` or raise, so that they never wait for the disk."""
        self.store.commit(changes)
        self.books.committed(changes)

    def commit_waiting(self) -> None:
        """For `call`'s work: store all that came before it, so that it can be read. Or raise."""
        self._commit()
        if self.error:
            raise Failure(f"The collector can store nothing at present: {self.error}")

    def flush(self) -> None:
        self.call(lambda: None)

    def configure(self, config: Config) -> None:
        def apply() -> None:
            self.config = config
            self.store.configure(**_limits(config))
            self.pipeline.configure(config, self.changes)

        self.call(apply)

    def event(self, subject: str, severity: Severity, message: str) -> None:
        """Log something about the collector itself."""
        self.submit(Event(self._clock.now_ms(), "", "collector", subject, severity, message))

    def _run(self) -> None:
        while not self._stopping:
            self._woken.clear()
            self.turned_at = self._clock.monotonic()
            try:
                self._process_inbox()
                if self._upkeep:
                    self._run_maintenance()
            except Exception:
                log.exception("The recorder met an unexpected error, and goes on")
            spent_seconds = self._clock.monotonic() - self.turned_at
            self._woken.wait(min(COMMIT_SECONDS, max(0.0, COMMIT_SECONDS - spent_seconds)))

    def _process_inbox(self, last: bool = False) -> None:
        for item in self._inbox.take():
            if callable(item):
                item()
            else:
                self._take(item)
        self.pipeline.tick(self.changes)
        if last or self._clock.monotonic() >= self._retry_at:
            self._commit()

    def _take(self, finding: Message) -> None:
        if type(finding) is State:
            self.states[finding.key] = finding.value
        elif type(finding) is FoundRows:
            self.books.found_rows += finding.rows
        try:
            self.pipeline.process(finding, self.changes)
        except Exception:
            log.exception("The pipeline failed on a %s", type(finding).__name__)

    def _serve(self, work: Callable[[], Any], outcome: Future[Any]) -> None:
        try:
            result = work()
            self._commit()
            outcome.set_result(result)
        except Exception as error:
            outcome.set_exception(error)

    def _commit(self) -> None:
        self.pipeline.totals.save(self.changes)
        if not self.changes:
            if not self.error:
                self._note_stored(wrote=False)
            return
        try:
            events = self._store_changes()
        except Exception as error:
            self._note_failure(error)
            return
        committed, self.changes = self.changes, Changes()
        self._note_stored(wrote=True)
        self.books.committed(committed)
        for listener in self.on_commit:
            listener(events)

    def _store_changes(self) -> list[Event]:
        try:
            return self.store.commit(self.changes)
        except Failure:
            # On a full disk the store has just made its log reusable, which may be enough.
            if self.error:
                raise
        except Exception as error:
            sound = without_unstorable(self.store, self.changes)
            if left_out := len(self.changes) - len(sound):
                message = f"Records that cannot be stored were left out: {left_out} ({error!r})."
                log.critical(message, exc_info=True)
                self.changes = sound
                self._log("unstorable", "critical", message)
        return self.store.commit(self.changes)

    def _note_failure(self, error: Exception) -> None:
        log.critical("NOTHING IS BEING STORED: %s", error, exc_info=not isinstance(error, Failure))
        if not self.error:
            self._log("store", "critical", f"Nothing can be stored: {error}")
        self.error = str(error) or repr(error)
        self._retry_at = self._clock.monotonic() + _RETRY_SECONDS

    def _note_stored(self, *, wrote: bool) -> None:
        if dropped := self._inbox.stored(wrote=wrote):
            self._note_loss(dropped)
        elif self.error:
            log.warning("The store can be written again. Nothing was lost.")
            self._log("store", "info", "The store can be written again. Nothing was lost.")
        self.error = ""

    def _note_loss(self, dropped: Dropped) -> None:
        message = (
            f"The store can be written again. {dropped.samples} samples and {dropped.records} "
            "other records did not fit in memory meanwhile, and are lost."
        )
        log.warning(message)
        span = (format_time(each, UTC) for each in (dropped.since_ms, self._clock.now_ms()))
        self._log("store", "critical", message, *span)

    def _log(self, subject: str, severity: Severity, message: str, *ends: str) -> None:
        """Like `event`, from the recorder's thread and past the inbox's limit."""
        old, new = ends or ("", "")
        now_ms = self._clock.now_ms()
        self._take(Event(now_ms, "", "collector", subject, severity, message, old, new))

    def _run_maintenance(self) -> None:
        """Give upkeep that is due at least one step, and what time the commit has left."""
        until = self.turned_at + _UPKEEP_SECONDS
        books_until = self._clock.monotonic() + _BOOKS_SECONDS
        while not self.error and self._keep_books() and self._clock.monotonic() < books_until:
            pass
        while self.turned_at >= self._maintain_at:
            if not self.store.maintain():
                self._maintain_at = self.turned_at + _MAINTAIN_EVERY_SECONDS
            elif self._clock.monotonic() >= until or self._stopping:
                break

    def _keep_books(self) -> bool:
        return self.books.step(self.config, self._clock.now_ms(), self.changes)


def _limits(config: Config) -> dict[str, Any]:
    return {
        "keep_seconds": config.storage.keep_seconds,
        "max_bytes": config.storage.max_bytes,
        "outputs": [*config.outputs, *config.broken_outputs],
    }
