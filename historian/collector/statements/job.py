"""The scheduled job that writes statements, and saves their progress with their events.

The job wakes a thread, which has a process of low priority do the work. So the collector neither
loads the libraries for documents nor touches a statement's folder, which may hang. A statement that
fails raises its own alarm and is tried again, and the other statements continue.
"""

import logging
import os
import socket
import subprocess
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from math import inf
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from historian import host
from historian.collector.health import ClockWatch
from historian.collector.recorder import Recorder
from historian.collector.schedule import Schedule
from historian.collector.statements.messages import Step, Task
from historian.config.alarm_names import STATEMENT_PREFIX
from historian.config.model import Config
from historian.model.clock import Clock
from historian.model.errors import Failure
from historian.model.messages import Condition
from historian.model.quantities import format_duration
from historian.model.states import STATEMENT

log = logging.getLogger(__name__)

TICK_SECONDS = 5.0
STEP_SECONDS = 600.0
"""The time limit of one step. It allows a large statement on a slow computer."""
_FIRST_RETRY_SECONDS, _LAST_RETRY_SECONDS = 10.0, 300.0
_IDLE_SECONDS = 3600.0
"""With nothing to write, the folder is checked this often, so that a fault is found early."""
_END_SECONDS = 1.0


@dataclass
class _Turn:
    """When a statement is looked at again: at a monotonic time, or earlier if it is due."""

    at: float = -inf
    due_ms: float = inf
    retry_seconds: float = _FIRST_RETRY_SECONDS


class StatementJob:
    """Runs the statements of one configuration. `since_ms` has each that is scheduled."""

    def __init__(
        self, config: Config, since_ms: Mapping[str, int], recorder: Recorder, clock: Clock
    ) -> None:
        self._config, self._since_ms = config, since_ms
        self._recorder, self._clock = recorder, clock
        self._turns: dict[str, _Turn] = {}
        self._clock_watch, self._steady_since = ClockWatch(clock), clock.monotonic()
        self._last_seal: object = None
        self._writer = _Writer(config)
        self._woken, self._is_stopping = threading.Event(), False
        self._thread = threading.Thread(target=self._run, name="statements", daemon=True)

    def start(self, schedule: Schedule) -> Callable[[], None]:
        """Start the job, and return a function that stops it at once, even during a step."""
        self._thread.start()
        cancel = schedule.add(self._woken.set, TICK_SECONDS)

        def stop() -> None:
            cancel()
            self._is_stopping = True
            self._writer.close()
            self._woken.set()
            self._thread.join()

        return stop

    def run_due(self) -> None:
        """Do all that is due. It waits while an import is stored, which happens in parts."""
        if self._is_stopping or self._recorder.background.staged.left_bytes:
            return
        last_seal = self._recorder.background.reader.seals()[-1:]
        if self._note_jump() or last_seal != self._last_seal:
            self._last_seal, self._turns = last_seal, {name: _Turn() for name in self._since_ms}
        try:
            for name, turn in self._turns.items():
                is_due = self._clock.monotonic() >= turn.at or self._clock.now_ms() >= turn.due_ms
                if is_due and not self._is_stopping:
                    self._take_turn(name, turn)
        finally:
            self._writer.end()

    def _run(self) -> None:
        while not self._is_stopping and self._woken.wait():
            self._woken.clear()
            try:
                self.run_due()
            except Exception:
                log.exception("The job for statements had an unexpected error, and continues")

    def _note_jump(self) -> bool:
        if has_jumped := bool(self._clock_watch.check()):
            self._steady_since = self._clock.monotonic()
        return has_jumped

    def _take_turn(self, name: str, turn: _Turn) -> None:
        due_ms, cause = None, ""
        try:
            due_ms = self._take_steps(name)
        except Failure as failure:
            cause = str(failure)
        if self._is_stopping:
            return
        self._set_alarm(name, cause)
        if due_ms is None:
            turn.at, turn.due_ms = self._clock.monotonic() + turn.retry_seconds, inf
            turn.retry_seconds = min(2 * turn.retry_seconds, _LAST_RETRY_SECONDS)
        else:
            self._turns[name] = _Turn(self._clock.monotonic() + _IDLE_SECONDS, due_ms)

    def _set_alarm(self, name: str, cause: str) -> None:
        """Raise or clear a statement's alarm. With another cause than before, it is raised anew."""
        alarm, now = STATEMENT_PREFIX + name, (self._clock.now_ms(), self._clock.monotonic())
        message = f"The statement {name} cannot be written, and is tried again. {cause}"
        active = self._recorder.pipeline.active_alarms()
        if ("", alarm, message) not in ((each.device, each.name, each.message) for each in active):
            self._recorder.submit(Condition("", alarm, False, message, "warning", 0.0, *now))
        if cause:
            self._recorder.submit(Condition("", alarm, True, message, "warning", 0.0, *now))

    def _take_steps(self, name: str) -> int | None:
        """Take every step that is possible now, and return when the next is due, if known."""
        step = Step()
        while True:
            progress = self._save(name, step)
            self._note_jump()
            clock = self._clock
            moment = clock.now_ms(), clock.monotonic() - self._steady_since, clock.is_synchronised()
            step = self._writer.ask(Task(name, progress, self._since_ms[name], *moment))
            if step.progress is None:
                return step.due_ms

    def _save(self, name: str, step: Step) -> dict[str, Any] | None:
        """Store a step and all waiting samples, and return the progress that is on disk."""
        recorder = self._recorder

        def save() -> dict[str, Any] | None:
            if step.progress is not None:
                STATEMENT.save(recorder.changes, step.progress, name)
            if step.event:
                recorder.changes.events.append(step.event)
            recorder.commit_waiting()
            return STATEMENT.read(recorder.store, name)

        if step.event:
            (log.info if step.event.severity == "info" else log.warning)(step.event.message)
        return recorder.call(save)


class _Writer:
    """The process that takes the steps. It is started by `ask`, and runs until `end`."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._running: tuple[subprocess.Popen[bytes], Connection] | None = None
        self._hung: dict[Path, subprocess.Popen[bytes]] = {}
        """A process that waits for a disk may outlive its kill. A folder has at most one."""
        self._lock, self._is_closed = threading.Lock(), False

    def ask(self, task: Task) -> Step:
        folder = self._config.statements[task.name].folder
        too_slow = Failure(
            f"The folder {folder} does not answer, or the statement takes longer than "
            f"{format_duration(STEP_SECONDS)} to make."
        )
        if folder in self._hung and self._hung[folder].poll() is None:
            raise too_slow
        try:
            child, link = self._running or self._start()
            link.send(task)
            if not link.poll(STEP_SECONDS):
                self._hung[folder] = child
                self.end()
                raise too_slow
            reply: Step | Failure = link.recv()
        except (EOFError, OSError) as error:
            self.end()
            cause = getattr(error, "strerror", None) or "it was killed, or the log has the cause"
            raise Failure(f"The process that writes it failed: {cause}.") from None
        if isinstance(reply, Failure):
            raise reply
        return reply

    def end(self) -> None:
        with self._lock:
            running, self._running = self._running, None
        if running:
            running[0].kill()
            running[1].close()
            with suppress(subprocess.TimeoutExpired):
                running[0].wait(_END_SECONDS)

    def close(self) -> None:
        """Make a waiting `ask` and all later ones fail. Any thread may call this."""
        with self._lock:
            self._is_closed = True
            if self._running:
                with socket.socket(fileno=os.dup(self._running[1].fileno())) as ours:
                    ours.shutdown(socket.SHUT_RDWR)

    def _start(self) -> tuple[subprocess.Popen[bytes], Connection]:
        with self._lock:
            if self._is_closed:
                raise Failure("The job is stopping.")
            child, link = host.start_module("historian.collector.statements.process")
            self._running = running = child, Connection(link.detach())
        running[1].send((self._config.text, self._config.path.parent))
        return running
