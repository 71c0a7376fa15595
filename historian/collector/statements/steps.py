"""Decides which document of a statement is next, and takes one step towards it.

A document takes two steps. The first writes its drafts, and the second gives them their names. The
collector saves the progress after each step. A step whose progress was not saved can be repeated,
so a kill at any moment neither loses a document nor doubles it.

The progress is kept as dates and not as times, so a new time zone or contract hour repeats nothing.
"""

import json
from datetime import date, timedelta
from typing import Any

from historian.collector.statements.folder import Folder
from historian.collector.statements.messages import Step, Task
from historian.config.model import Config
from historian.history.billed import BilledLedger
from historian.history.statements import build_statement
from historian.model.errors import Failure
from historian.model.events import Event, Severity
from historian.model.seals import Seal
from historian.model.statements import Statement
from historian.model.times import DAY_MS, EARLIEST_CLOCK_MS
from historian.store import Reader

LAST_POLLS_MS = 60_000
"""The wait after the end of a period, in which its last polls reach the store."""
GRACE_MS = DAY_MS
"""The longest wait for a period to settle."""
STARTING_SECONDS = 300.0
"""After downtime, the instruments have this long to answer before a reading counts as missing."""
TRUSTED_CLOCK_SECONDS = 3600.0
"""A clock that shows an unlikely time is believed when it has run this long without a jump."""
_UNLIKELY_DOWNTIME_MS = 366 * DAY_MS
_MAX_LISTED_MISSING = 5
_DAY = timedelta(days=1)
_LABELS = {"day": "%Y-%m-%d", "week": "%G-W%V", "month": "%Y-%m"}


def next_step(reader: Reader, config: Config, task: Task) -> Step:
    """Take one step, or raise a Failure. docs/store-format.md describes the progress."""
    return _Steps(reader, config, task).take()


class _Steps:
    def __init__(self, reader: Reader, config: Config, task: Task) -> None:
        self._reader, self._config, self._task = reader, config, task
        self._every = config.statements[task.name].every or "month"
        self._folder, self._ledger = Folder(config, task.name), BilledLedger(reader, config)
        self._calendar, self._progress = self._ledger.calendar, task.progress or {}
        self._is_clock_trusted = task.steady_seconds >= TRUSTED_CLOCK_SECONDS

    def take(self) -> Step:
        self._folder.check()
        task, progress = self._task, self._progress
        if task.now_ms < EARLIEST_CLOCK_MS:
            return Step()
        if "drafts" in progress:
            return self._publish()
        if progress.get("since_ms") != task.since_ms:
            return self._begin()
        if task.now_ms < min(progress["made_ms"], self._calendar.start_of(self._day("next_day"))):
            return self._go_back() if self._is_clock_trusted else Step()
        seal = next(filter(self._needs_document, self._ledger.seals), None)
        return self._write_closed_month(seal) if seal else self._write_period()

    def _begin(self) -> Step:
        """Start with the last period that had ended when the statement was configured."""
        since_ms, now_ms = self._task.since_ms, self._task.now_ms
        today = self._calendar.day_at(
            since_ms if EARLIEST_CLOCK_MS <= since_ms < now_ms else now_ms
        )
        first = self._period(self._period(today)[0] - _DAY)[0].isoformat()
        next_day = max(first, self._progress.get("next_day", first))
        changes = {"since_ms": since_ms, "first_day": first, "next_day": next_day}
        return Step({"seals": [], "made_ms": now_ms, **self._progress, **changes})

    def _go_back(self) -> Step:
        """Plan to write the periods again that were written while the clock was ahead."""
        task = self._task
        day = self._calendar.day_at(task.now_ms - round(task.steady_seconds * 1000))
        cause = (
            f"The host's clock is behind the statements, which were written up to "
            f"{self._day('next_day') - _DAY}."
        )
        if task.is_synchronised is False:
            raise Failure(f"{cause} The clock has no time source. Check NTP.")
        changes = {"next_day": str(day), "first_day": str(min(day, self._day("first_day")))}
        message = (
            f"{cause} The files of {task.name} that include {day} or a later day were written too "
            "early. Do not use them. Each period is written again when it has ended."
        )
        return Step(self._progress | changes, self._event("warning", message, []))

    def _write_period(self) -> Step:
        first, after = self._period(self._day("next_day"))
        start_ms, end_ms = map(self._calendar.start_of, (first, after))
        late_ms = self._task.now_ms - end_ms
        if late_ms < LAST_POLLS_MS:
            return Step(due_ms=end_ms + LAST_POLLS_MS)
        if late_ms > _UNLIKELY_DOWNTIME_MS and not self._is_clock_trusted:
            return Step()
        statement = self._build(start_ms, end_ms)
        done: dict[str, Any] = {"next_day": after.isoformat(), "made_ms": self._task.now_ms}
        has_figures = any(column.total.value is not None for column in statement.columns)
        if first == self._day("first_day") and not has_figures:
            return Step(self._progress | done)
        if self._every == "month" and statement.seals:
            done |= self._with_seal(statement.seals[-1])
            if statement.is_sealed:
                return self._write_sealed(statement, done)
        may_settle = late_ms < GRACE_MS or self._task.steady_seconds < STARTING_SECONDS
        if statement.missing and may_settle:
            return Step()
        return self._write(statement, first.strftime(_LABELS[self._every]), done)

    def _needs_document(self, seal: Seal) -> bool:
        """Return whether a closed month lacks its document, and will not get it as a period."""
        is_pending = self._every == "month" and seal.month >= self._progress["next_day"][:7]
        is_too_old = seal.month < self._progress["first_day"][:7]
        return not (is_pending or is_too_old or seal.digest in self._progress["seals"])

    def _write_closed_month(self, seal: Seal) -> Step:
        statement, done = self._build(seal.start_ms, seal.end_ms), self._with_seal(seal)
        if statement.is_sealed:
            return self._write_sealed(statement, done)
        message = (
            f"No sealed statement {self._task.name} was written for {seal.month}, because it has a "
            "counter that the seal does not cover."
        )
        return Step(self._progress | done, self._event("warning", message, []))

    def _write_sealed(self, statement: Statement, done: dict[str, Any]) -> Step:
        month = statement.seals[-1].month
        closings = sum(each.month == month and not each.is_reopening for each in self._ledger.chain)
        return self._write(statement, month, done, closings)

    def _write(
        self, statement: Statement, period: str, done: dict[str, Any], closings: int = 0
    ) -> Step:
        """Write the drafts. `done` is what changes in the progress when they have their names."""
        stem = f"{statement.name}_{period}{'_sealed' if closings else ''}"
        files = self._folder.write_drafts(statement, stem, closings or 1)
        sentences = [
            f"The {'sealed ' if closings else ''}statement {statement.name} for {period} was "
            f"written to {self._folder.path}: {', '.join(files)}."
        ]
        if closings > 1:
            sentences.append("The month was reopened, so this replaces its earlier statements.")
        elif not files[0].startswith(f"{stem}."):
            sentences.append("A file with the usual name was already there, and is unchanged.")
        if statement.missing:
            sentences += "It is not complete.", *statement.missing[:_MAX_LISTED_MISSING]
        if statement.missing[_MAX_LISTED_MISSING:]:
            sentences.append("More is missing; see `historian statement`.")
        severity = "warning" if statement.missing else "info"
        drafts = {"files": files, "severity": severity, "message": " ".join(sentences)}
        return Step(self._progress | {"drafts": drafts | {"done": done}})

    def _publish(self) -> Step:
        progress = dict(self._progress)
        drafts = progress.pop("drafts")
        if not self._folder.rename_drafts(drafts["files"]):
            return Step(progress)
        event = self._event(drafts["severity"], drafts["message"], drafts["files"])
        return Step(progress | drafts["done"], event)

    def _event(self, severity: Severity, message: str, files: list[str]) -> Event:
        paths = json.dumps([str(self._folder.path / name) for name in files], ensure_ascii=False)
        task = self._task
        return Event(task.now_ms, "", "statement", task.name, severity, message, new=paths)

    def _build(self, start_ms: int, end_ms: int) -> Statement:
        task = self._task
        return build_statement(self._reader, self._config, task.name, start_ms, end_ms, task.now_ms)

    def _with_seal(self, seal: Seal) -> dict[str, Any]:
        return {"seals": [*self._progress["seals"], seal.digest]}

    def _day(self, key: str) -> date:
        return date.fromisoformat(self._progress[key])

    def _period(self, day: date) -> tuple[date, date]:
        """Return the first day of the period that contains `day`, and of the next period."""
        if self._every == "month":
            return day.replace(day=1), (day.replace(day=1) + 31 * _DAY).replace(day=1)
        if self._every == "week":
            return day - day.weekday() * _DAY, day + (7 - day.weekday()) * _DAY
        return day, day + _DAY
