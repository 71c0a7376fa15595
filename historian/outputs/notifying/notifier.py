"""The thread of a notifying output. It turns the store's events into messages, and delivers them.

The waiting messages are saved before the cursor passes their events, so a crash can repeat a
message but cannot lose one.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from math import inf
from typing import NamedTuple, cast

from historian.config.model import Config
from historian.config.notifying import NotifyingOptions
from historian.model.alarms import BLOCKED_PREFIX, STORE_UNWRITABLE, ActiveAlarm
from historian.model.clock import Clock
from historian.model.errors import Failure
from historian.model.events import Event
from historian.model.messages import Submit
from historian.model.notices import News
from historian.model.states import NOTICES
from historian.model.status import OutputStatus, Status
from historian.model.times import day_of, day_start_ms
from historian.outputs.delivery import close, describe, make_output
from historian.outputs.notifying import wording
from historian.outputs.notifying.doubles import is_told_otherwise
from historian.outputs.notifying.gathering import Gathering
from historian.outputs.notifying.memory import Memory, Waiting, occurrence_of
from historian.outputs.notifying.output import Message, NotifyingOutput
from historian.outputs.notifying.queue import LASTING_SECONDS, Queue
from historian.outputs.notifying.rules import Rules
from historian.outputs.sender import Sender
from historian.store import Cursor, Reader

_SHORTEST_WAIT_SECONDS, _LONGEST_WAIT_SECONDS = 0.25, 2.0
_EVENTS_PER_READ = 1000
_SAVE_SECONDS_PER_ALARM = 0.001
"""Each alarm makes saving slower, and adds this to the shortest time between saves in a backlog."""
_IDLE_SAVE_SECONDS = 60.0
"""Without events, the cursor is saved this often, so that the store may delete old samples."""
_UNWRITABLE = "", STORE_UNWRITABLE
_SETTLE_SECONDS = 120.0
"""The daily message waits this long after a start, until a silent device has become offline."""


class Live(NamedTuple):
    """Functions that return the present state of the collector."""

    config: Callable[[], Config]
    status: Callable[[], Status]
    active_alarms: Callable[[], list[ActiveAlarm]]


class Notifier(Sender):
    def __init__(
        self,
        name: str,
        live: Live,
        submit: Submit,
        clock: Clock,
        first_cursor: Cursor = None,
    ) -> None:
        config = live.config()
        output = config.outputs[name]
        super().__init__(
            name,
            lambda: make_output(output.output, config.site, output.options),
            config.storage.path,
            submit,
            clock,
            first_cursor,
        )
        self._live, self._config = live, live.config
        self._options = cast(NotifyingOptions, output.options)
        self._health.what_waits = "its messages wait"
        self._reader: Reader | None = None
        self._read_until = first_cursor
        self._has_read_events = False
        self._saved_at = -inf
        self._gathering = Gathering(self._options.gather)
        self._started_at = clock.monotonic()
        self._memory = Memory()
        self._output: NotifyingOutput
        self._rules: Rules
        self._queue: Queue

    def status(self) -> OutputStatus:
        memory, health, waiting = self._memory, self._health, list(self._memory.waiting)
        blocked_by = memory.blocked_by or memory.rejection or self._stall(LASTING_SECONDS)
        error = health.error or self._stall() or blocked_by
        later, now_ms = 0, self._clock.now_ms()
        if waiting:
            with suppress(Failure), Reader(self._folder) as reader:
                later = reader.count_pending_events(self._read_until)
        oldest_ms = min((each.news.since_ms for each in waiting), default=now_ms)
        return OutputStatus(
            self.name,
            len(waiting) + later,
            max(0.0, (now_ms - oldest_ms) / 1000 - self._options.gather),
            error,
            *health.rejected,
            blocked_by or ("" if self._reader else None),
            notifies=True,
            later_events=later,
        )

    def _run(self) -> None:
        last = False
        while not (last or self._is_abandoned):
            self._urgent.clear()
            last = self._stopping.is_set()
            self.work(is_last=last)
            if not last:
                self._urgent.wait(self._wait_seconds())
        if self._reader:
            self._reader.close()
            close(self._output)

    def _wait_seconds(self) -> float:
        retries = [each.retry_at - self._clock.monotonic() for each in self._memory.waiting]
        soonest = min(_LONGEST_WAIT_SECONDS, self._options.repeat or inf, *retries)
        return max(_SHORTEST_WAIT_SECONDS, soonest)

    def work(self, *, is_last: bool = False) -> None:
        """Read the new events and send what is due. The last time, nothing waits to be gathered."""
        try:
            reader = self._reader or self._resume()
            self._rules.zone = self._config().timezone
            is_behind = True
            while is_behind:
                is_behind = self._read(reader)
                if self._options.sends_each_event or not is_behind:
                    self._send_due(is_last)
                    is_behind = is_behind and not self._memory.waiting
            self._queue.review()
            self._save()
        except Exception as error:  # The store cannot be read, or the output cannot be made.
            cause = describe(error, getattr(self, "_output", None))
            self._health.failed(cause, is_outage=False)
            self._memory.blocked_by = self._health.blocked_by or self._memory.blocked_by

    def _resume(self) -> Reader:
        self._output = cast(NotifyingOutput, self._make_output())
        reader = Reader(self._folder)
        try:
            self._load_progress(reader)
            memory = Memory()
            if saved := NOTICES.read(reader, self.name):
                memory = Memory.from_json(saved)
            elif self._cursor:
                memory = Memory.of_new_output(self._options, reader.states(), self._clock.now_ms())
        except Exception:
            reader.close()
            raise
        memory.is_changed, memory.was_removed = memory.was_removed, False
        zone = self._config().timezone
        self._rules = Rules(self._options, zone, memory.followed, memory.shelves, memory.now_ms)
        self._queue = Queue(self._output, memory, self._health, self._clock)
        self._memory, self._reader, self._read_until = memory, reader, self._cursor
        return reader

    def _read(self, reader: Reader) -> bool:
        """Apply the rules to the next events. Return whether more events may be stored."""
        is_single = self._options.sends_each_event
        if is_single and self._memory.waiting:
            return True  # Later events wait in the store.
        limit = 1 if is_single else _EVENTS_PER_READ
        events, cursor = self._next_events(reader, limit)
        now_ms = self._clock.now_ms()
        self._rules.withheld = () if is_single else self._withheld()
        for event in events:
            self._read_event(event, now_ms)
        self._read_until = cursor
        self._has_read_events |= bool(events)
        if len(events) == limit:
            return True
        for notice in self._rules.advance(now_ms):
            self._queue.add(notice, now_ms)
        for notice in self._rules.reminders():
            self._queue.add(notice, now_ms, gathers=False)
        self._add_daily(now_ms)
        return False

    def _next_events(self, reader: Reader, limit: int) -> tuple[list[Event], Cursor]:
        """Return stored events. The alarm that nothing can be stored is taken from memory."""
        alarms = [] if self._options.sends_each_event else self._live.active_alarms()
        unstored = [
            occurrence_of(each).raised for each in alarms if (each.device, each.name) == _UNWRITABLE
        ]
        try:
            events, cursor = reader.pending_events(self._read_until, limit)
        except Failure:
            if not unstored:
                raise
            events, cursor = [], self._read_until
        return events or unstored, cursor

    def _withheld(self) -> set[tuple[str, str]]:
        """Return the alarms about blocked outputs that would arrive when they are no longer true.

        While this output is down, the others may be down for the same reason.
        """
        names = [] if self._queue.fails_in_part() else [self.name]
        if self._queue.was_down_recently():
            names += self._config().outputs
        return {("", BLOCKED_PREFIX + name) for name in names}

    def _read_event(self, event: Event, now_ms: int) -> None:
        is_raising = (event.device, event.subject, event.new) == (*_UNWRITABLE, "active")
        if is_raising and self._rules.is_active(_UNWRITABLE):
            return  # It was taken from memory before.
        self._gathering.read(event)
        self._memory.is_changed |= event.kind in ("alarm", "shelf")
        if (event.kind, event.subject, event.new) == ("collector", f"output/{self.name}", "tested"):
            self._queue.note_test()
        statement = self._config().statements.get(event.subject)
        if event.kind == "statement" and statement and self.name in statement.send_to:
            self._queue.add_separate("statement", News(now_ms, events=[event]))
        elif not is_told_otherwise(event, self.name, self._options, self._config()):
            for item in self._rules.read(event, now_ms):
                self._queue.add(item, self._rules.now_ms)

    def _add_daily(self, now_ms: int) -> None:
        memory, time, zone = self._memory, self._options.daily, self._rules.zone
        if time is None:
            memory.daily_ms = None
        elif memory.daily_ms is None or memory.daily_ms > now_ms:
            memory.daily_ms, memory.is_changed = now_ms, True
        elif self._clock.monotonic() - self._started_at >= _SETTLE_SECONDS:
            due_ms = day_start_ms(day_of(now_ms, zone, time), zone, time)
            if due_ms > memory.daily_ms:
                memory.daily_ms = due_ms
                self._queue.add_separate("daily", News(now_ms))

    def _send_due(self, is_last: bool) -> None:
        for message in list(self._memory.waiting):
            now, now_ms = self._clock.monotonic(), self._clock.now_ms()
            is_due = now >= message.retry_at and self._gathering.is_complete(
                message, self._config(), now, now_ms
            )
            if (is_due or is_last) and not self._is_abandoned:
                if now - self._saved_at >= len(self._rules.followed) * _SAVE_SECONDS_PER_ALARM:
                    self._save()  # If this message hangs, those before it are not sent again.
                self._send(message)
            if self._options.sends_each_event and message in self._memory.waiting:
                return  # The order of the events is kept.

    def _send(self, message: Waiting) -> None:
        began_at = self._clock.monotonic()
        try:
            with self._sending():
                failures = self._output.notify(self._words(message), message.to)
        except Exception as error:
            failures = dict.fromkeys(message.to, error)
        if len(failures) < len(message.to):
            self._rules.note_delivery(message.news.notices)
        self._queue.note_attempt(message, failures, began_at)

    def _words(self, message: Waiting) -> Message:
        config, news, now_ms = self._config(), message.news, self._clock.now_ms()
        if message.kind == "statement":
            return wording.statement_message(config, news.events[0])
        if message.kind == "daily":
            problems = self._live.status().problems
            return wording.daily_message(config, self._rules.active(), problems, now_ms)
        if now_ms - news.since_ms < wording.DELAYED_MS + self._options.gather * 1000:
            news = replace(news, since_ms=now_ms)  # The wait for more news is not a delay.
        known = self._rules.known_active() if self._output.sends_text else ()
        others = [each for each in known if each.key not in news.notices]
        return wording.news_message(config, news, others, now_ms)

    def _save(self) -> None:
        memory, rules = self._memory, self._rules
        is_idle = not (memory.is_changed or self._has_read_events or self._stopping.is_set())
        if is_idle and self._clock.monotonic() - self._saved_at < _IDLE_SAVE_SECONDS:
            return
        if memory.is_changed:
            memory.followed, memory.shelves = list(rules.followed.values()), sorted(rules.shelves)
            memory.now_ms, memory.is_changed = rules.now_ms, False
            self._submit(NOTICES.message(memory.to_json(), self.name))
        self._move_cursor(self._read_until)
        self._saved_at, self._has_read_events = self._clock.monotonic(), False
