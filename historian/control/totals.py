"""Implements the commands that change the ledger: `adjust`, `review`, `import`, `recalculate`.

Each runs on the recorder's thread, so no reading changes the ledger at the same time.
"""

from collections.abc import Callable, Sequence
from functools import partial
from math import isfinite
from typing import Any

from historian.collector.recorder import Recorder
from historian.history.points import find_counter, unit_at
from historian.history.review import doubtful_steps, state
from historian.model.batch import Changes
from historian.model.clock import SYSTEM_CLOCK
from historian.model.errors import Failure, UsageError
from historian.model.events import Amendment
from historian.model.quantities import format_amount
from historian.model.revisions import Revision
from historian.model.spans import Span, counted_kind
from historian.model.times import format_time

_MAX_QUANTITY = 1e15
_MAX_NOTE_LENGTH = 1000


def adjust(
    recorder: Recorder, actor: str, device: str, point: str, at_ms: int, quantity: float, note: str
) -> str:
    """Book a quantity at a time, and return a sentence that describes the adjustment."""
    config, reader, now_ms = recorder.config, recorder.background.reader, SYSTEM_CLOCK.now_ms()
    column, when = find_counter(reader, config, device, point), format_time(at_ms, config.timezone)
    if not (isfinite(quantity) and 0 < abs(quantity) < _MAX_QUANTITY):
        raise UsageError(f"--quantity must be a number other than 0, and below {_MAX_QUANTITY:g}.")
    check_note(note)
    if not 0 <= at_ms <= now_ms:
        raise UsageError(f"--at: {when} is {'in the future' if at_ms > 0 else 'before 1970'}.")
    unit = unit_at(reader, device, column, at_ms)
    amount = f"{quantity:.15g}"
    done = f"Booked {f'{amount} {unit}'.strip()} on {device} {column.name} at {when}"
    texts = (f"{done}: {note}", "", amount, actor)
    event = Amendment(
        now_ms, device, "counter", column.name, "info", *texts, concerns=(at_ms, at_ms + 1)
    )
    span = Span(device, column.name, unit, "adjustment", at_ms, at_ms + 1, float(quantity))
    revision = Revision(device, column.name, at_ms, at_ms + 1, "an adjustment", actor)
    recorder.commit_now(Changes(events=[event], spans=[span], revisions=[revision]))
    return f"{done}."


def review(
    recorder: Recorder,
    actor: str,
    device: str | None,
    booked: list[int],
    excluded: list[int],
    note: str | None,
) -> list[str]:
    """Book or exclude doubtful steps, either all of them or none. Return a sentence for each."""
    if note is not None:
        check_note(note)
    if both := set(booked) & set(excluded):
        raise UsageError(f"Step {min(both)} cannot be both booked and excluded.")
    recorder.commit_waiting()
    if recorder.background.staged.left_bytes:
        raise Failure("An import or a recalculation is being stored. Try again when it is done.")
    steps = {step.step_id: step for step in doubtful_steps(recorder.background.reader, device)}
    changes, sentences = Changes(), []
    for step_id in dict.fromkeys([*booked, *excluded]):
        if (step := steps.get(step_id)) is None:
            whose = f"{device} has" if device else "There is"
            raise UsageError(f"{whose} no step {step_id}. `historian review` lists the steps.")
        decided = _decided(recorder, step, step_id in booked)._replace(reviewed_by=actor, id=0)
        when = format_time(step.end_ms, recorder.config.timezone)
        what = f"{format_amount(step.quantity, step.unit)} on {step.device} {step.point} at {when}"
        done = f"{state(decided).capitalize()} step {step_id}: {what}"
        message = f"{done}: {note}" if note else f"{done}."
        now_ms, texts = SYSTEM_CLOCK.now_ms(), (message, state(step), state(decided), actor)
        changes.events.append(
            Amendment(
                now_ms, step.device, "counter", step.point, "info", *texts, concerns=step[4:6]
            )
        )
        changes.spans += [step, decided]
        if decided.kind != step.kind:
            changes.revisions.append(Revision(*step[:2], *step[4:6], "a reviewed step", actor))
        sentences.append(f"{done}.")
    recorder.commit_now(changes)
    for step in (steps[step_id] for step_id in (*booked, *excluded)):
        if polled := recorder.pipeline.totals.change(step.device, step.point):
            polled.note_reviewed(step.end_ms, is_billed=step.step_id in booked)
        recorder.background.count_steps(step.device, step.point, recorder.changes)
    return sentences


def _decided(recorder: Recorder, step: Span, is_booked: bool) -> Span:
    if not is_booked:
        return step._replace(kind="excluded")
    column = find_counter(recorder.background.reader, recorder.config, step.device, step.point)
    return step._replace(kind=counted_kind(step.end_ms - step.start_ms, column.hold_seconds))


def check_note(note: str) -> None:
    if not 0 < len(note.strip()) <= _MAX_NOTE_LENGTH:
        raise UsageError(f"--note must give the reason, in 1 to {_MAX_NOTE_LENGTH} characters.")


def close_spans(recorder: Recorder, actor: str, device: str, points: list[str]) -> None:
    """Store the spans that are still growing, so that a recalculation can replace them."""
    for point in points:
        if polled := recorder.pipeline.totals.change(device, point):
            polled.ledger.close()
    recorder.commit_waiting()


def import_(
    recorder: Recorder,
    actor: str,
    plan: dict[str, Any] | None = None,
    advance: Callable[[int], None] | None = None,
) -> int:
    """Accept a plan, or continue to store the accepted one. Return the number of bytes left.

    Without `advance`, as in a running collector, each call stores one part. With `advance`, the
    whole plan is stored in one transaction, and `advance` is called with the size of each part.
    """
    staged, changes = recorder.background.staged, Changes()
    if recorder.error:
        after = " It will finish the import when it can." if staged.left_bytes else ""
        raise Failure(f"The collector can store nothing at present: {recorder.error}{after}")
    if plan:
        recorder.commit_waiting()
        _accept(recorder, actor, changes if advance else recorder.changes, **plan)
    if advance is None:
        if staged.left_bytes:
            staged.step(recorder.changes, SYSTEM_CLOCK.now_ms())
        return staged.left_bytes
    with recorder.store.transaction():
        while left_bytes := staged.left_bytes:
            staged.step(changes, SYSTEM_CLOCK.now_ms())
            recorder.commit_now(changes)
            changes = Changes()
            advance(left_bytes - staged.left_bytes)
    staged.tidy()
    if plan:
        recorder.store.compact()
    recorder.background.following.postpone()  # The command shows the progress of that work.
    return 0


def _accept(
    recorder: Recorder,
    actor: str,
    changes: Changes,
    name: str,
    follows: str,
    message: str,
    seeds: Sequence[tuple[str, str, Any]] = (),
    versions: Sequence[tuple[str, str, list[int], int]] = (),
    recalculated: Sequence[tuple[str, str, str]] = (),
    changed: tuple[int, int] | None = None,
    points: Sequence[str] = (),
) -> None:
    """Accept a plan, or raise a `Failure` if the store has changed since the plan was made.

    `recalculated` has a device, a point and a message for each counter of a recalculation.
    `changed` is the range of time that the plan changes, and `points` are those of an import.
    """
    staged, reader, totals = (
        recorder.background.staged,
        recorder.background.reader,
        recorder.pipeline.totals,
    )
    if (
        staged.left_bytes
        or staged.progress.name != follows
        or any(totals.is_collected(device, point) for device, point, _ in seeds)
        or any(reader.ledger_version(d, p, was[0]) != list(was) for d, p, was, _ in versions)
    ):
        raise Failure(
            "Another import, a review or a new reading changed the ledger while this command ran. "
            "Nothing was stored. Run the command again."
        )
    staged.accept(name, changes)
    for device, point, _, until_ms in versions:
        if polled := totals.change(device, point):
            polled.note_replaced(until_ms)
    totals.save(changes)
    for seed in seeds:
        totals.seed(*seed, changes)
    now_ms = SYSTEM_CLOCK.now_ms()
    event = partial(Amendment, now_ms, actor=actor, concerns=changed or (now_ms, now_ms + 1))
    for device, point, text in recalculated:
        changes.events.append(event(device, "counter", point, "info", text))
    if message:
        changes.events.append(
            event("", "collector", "import", "info", message, new=" ".join(points))
        )
