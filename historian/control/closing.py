"""Implements the operations that close and reopen a month. They run on the recorder's thread.

Closing has three parts, so that the recorder never reads a whole month. `freeze` fixes a version of
the ledger. The command then calculates the digests of that version, and `close` stores the seal.
"""

from datetime import date, timedelta
from typing import Any

from pydantic import TypeAdapter

from historian.collector.recorder import Recorder
from historian.control.totals import check_note
from historian.history.billed import BilledLedger
from historian.history.points import declared_layout
from historian.history.review import doubtful_steps
from historian.history.seals.content import Details, seal_digest
from historian.model.batch import Changes
from historian.model.clock import SYSTEM_CLOCK
from historian.model.errors import Failure
from historian.model.events import Amendment, Event
from historian.model.seals import Seal
from historian.model.times import HOUR_MS, format_time

_SETTLE_MS = HOUR_MS
"""A month can be closed this long after its end, when later readings have confirmed its last."""
_MOST_LISTED_STEPS = 10


def freeze(recorder: Recorder, actor: str, month: str, note: str | None) -> Seal:
    """Check that a month can be closed, and return its seal without a digest."""
    if note is not None:
        check_note(note)
    ledger, config = _current_ledger(recorder), recorder.config
    reader, first = ledger.reader, date.fromisoformat(f"{month}-01")
    start_ms = ledger.calendar.start_of(first)
    end_ms = ledger.calendar.start_of((first + timedelta(days=31)).replace(day=1))
    if any(seal.month == month for seal in ledger.seals):
        raise Failure(f"{month} is already closed. `historian verify` shows its digest.")
    if SYSTEM_CLOCK.now_ms() < end_ms + _SETTLE_MS:
        when = format_time(end_ms + _SETTLE_MS, config.timezone)
        raise Failure(f"{month} can be closed from {when}, which is one hour after its end.")
    background = recorder.background
    if background.staged.left_bytes or background.following.has_job_before(end_ms):
        raise Failure("An import or a calculation is changing the past. Try again when it is done.")
    stored = reader.counters()
    extents = filter(None, (ledger.extent(*name) for name in stored))
    if not any(low < end_ms and high > start_ms for low, high in extents):
        raise Failure(f"No counter has data in {month}, so there is nothing to close.")
    _refuse_doubtful_steps(ledger, month, start_ms, end_ms)
    configured = [
        (device.name, column.name)
        for device in config.devices.values()
        for column in declared_layout(device).columns
        if column.counting
    ]
    last_span_id, last_event_id = recorder.store.freeze_ledger(stored, end_ms)
    return Seal(
        number=_next_number(ledger),
        month=month,
        is_reopening=False,
        start_ms=start_ms,
        end_ms=end_ms,
        timezone=config.timezone.key,
        day_starts=config.day_starts.isoformat(),
        time_ms=SYSTEM_CLOCK.now_ms(),
        actor=actor,
        note=note or "",
        last_span_id=last_span_id,
        last_event_id=last_event_id,
        counters=tuple(sorted({".".join(name) for name in (*stored, *configured)})),
        previous=_last_digest(ledger),
    )


def close(recorder: Recorder, actor: str, frozen: list[Any], details: str) -> str:
    """Store a seal that `freeze` returned, and return its digest."""
    # A seal can never be removed, so it must be readable.
    seal = TypeAdapter(Seal).validate_python(frozen)._replace(actor=actor)
    Details.from_json(details)
    if seal.previous != _last_digest(_current_ledger(recorder)):
        raise Failure("Another month was closed or reopened meanwhile. Run the command again.")
    return _append(recorder, seal, details, Changes())


def reopen(recorder: Recorder, actor: str, month: str, note: str) -> None:
    """Reopen a month. Its corrections leave the open months, and count in the month itself."""
    check_note(note)
    ledger, changes = _current_ledger(recorder), Changes()
    closed = next((seal for seal in ledger.seals if seal.month == month), None)
    if closed is None:
        raise Failure(f"{month} is not closed, so it cannot be reopened.")
    for name in ledger.reader.counters():
        for span in ledger.reader.corrections(*name):
            if span.month == month and ledger.as_of(*name, span.start_ms) is None:
                changes.spans.append(span)  # A span with an id is marked as replaced.
    seal = closed._replace(
        number=_next_number(ledger),
        is_reopening=True,
        time_ms=SYSTEM_CLOCK.now_ms(),
        actor=actor,
        note=note,
        previous=_last_digest(ledger),
    )
    _append(recorder, seal, "{}", changes)


def _current_ledger(recorder: Recorder) -> BilledLedger:
    recorder.commit_waiting()
    return BilledLedger(recorder.background.reader, recorder.config)


def _refuse_doubtful_steps(ledger: BilledLedger, month: str, start_ms: int, end_ms: int) -> None:
    steps = [
        f"  step {step.step_id} of {step.device} {step.point}"
        for step in doubtful_steps(ledger.reader)
        if not step.reviewed_by and step.start_ms < end_ms and step.end_ms > start_ms
    ]
    if steps:
        if more := steps[_MOST_LISTED_STEPS:]:
            steps[_MOST_LISTED_STEPS:] = [f"  and {len(more)} more"]
        lines = [f"{month} was not closed, because it has doubtful steps without a review:", *steps]
        raise Failure("\n".join([*lines, "Book or exclude each step with `historian review`."]))


def _next_number(ledger: BilledLedger) -> int:
    return ledger.chain[-1].number + 1 if ledger.chain else 1


def _last_digest(ledger: BilledLedger) -> str:
    return ledger.chain[-1].digest if ledger.chain else ""


def _append(recorder: Recorder, seal: Seal, details: str, changes: Changes) -> str:
    """Store a record of the chain, with the event that takes its digest to the outputs."""
    seal = seal._replace(digest=seal_digest(seal, details))
    done = f"{'Reopened' if seal.is_reopening else 'Closed'} {seal.month}, with the digest"
    message = f"{done} {seal.digest}{f': {seal.note}' if seal.note else '.'}"
    texts = message, seal.previous, seal.digest, seal.actor
    changes.seals.append((seal, details))
    changes.events.append(
        Amendment(seal.time_ms, "", "seal", seal.month, "warning", *texts, concerns=seal[3:5])
        if seal.is_reopening
        else Event(seal.time_ms, "", "seal", seal.month, "info", *texts)
    )
    recorder.commit_now(changes)
    return seal.digest
