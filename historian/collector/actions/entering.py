"""Implements `historian enter`, which stores a manual value or corrects one.

The sample, its event and the change to a counter's ledger are stored in one transaction.
"""

from collections.abc import Iterator
from uuid import uuid4

from historian.backfill.entering.entry import Entry
from historian.backfill.entering.steps import NearbySteps
from historian.backfill.staged import Progress
from historian.collector.actions.acknowledging import clean_note
from historian.collector.recorder import Recorder
from historian.model.batch import Changes
from historian.model.clock import SYSTEM_CLOCK
from historian.model.errors import Failure, UsageError, as_sentence
from historian.model.names import suggest
from historian.model.quantities import format_amount
from historian.model.queries import parse_time_option
from historian.model.spans import Span
from historian.model.states import IMPORT_PROGRESS
from historian.model.times import EARLIEST_CLOCK_MS, format_time
from historian.pipeline.totals.notices import describe_step


def enter(
    recorder: Recorder,
    actor: str,
    device: str,
    point: str,
    value: str,
    at: str | None = None,
    note: str = "",
    correct: bool = False,
) -> list[str]:
    """Store a value, and return the sentences that say what was stored.

    `value` and `at` are the texts that the person typed.
    """
    config, now_ms, note = recorder.config, SYSTEM_CLOCK.now_ms(), clean_note(note)
    if device not in config.devices:
        unknown = f'The running collector has no device "{device}"; '
        unknown = as_sentence(unknown + suggest(device, config.devices))
        raise UsageError(f"{unknown} If the device is new, run `historian reload`.")
    time_ms = _time(recorder, at, now_ms)
    recorder.commit_waiting()
    if recorder.background.staged.left_bytes:
        raise Failure("An import or a recalculation is being stored. Try again when it is done.")
    entry = Entry(recorder.background.reader, config, device, point)
    if correct:
        entry.place_correction(time_ms)
    else:
        entry.place_new(now_ms if time_ms is None else time_ms)
    if polled := recorder.pipeline.totals.change(device, point):
        polled.ledger.close()
        recorder.commit_waiting()
    changes = entry.changes(value, note, actor, now_ms, recorder.does_maintenance)
    sentences = [f"{entry.summary}.", *_about_closed_months(recorder, changes)]
    if entry.steps:
        _commit_reading(recorder, device, point, entry.steps, changes)
        return [*sentences, *_about_steps(recorder, entry.steps)]
    recorder.commit_now(changes)
    return sentences


def _time(recorder: Recorder, at: str | None, now_ms: int) -> int | None:
    zone = recorder.config.timezone
    if now_ms < EARLIEST_CLOCK_MS:
        raise Failure(f"This computer's clock shows {format_time(now_ms, zone)}. Set it first.")
    if at is None:
        return None
    calendar = recorder.background.billed_ledger(recorder.config).calendar
    time_ms = parse_time_option("--at", at, calendar, now_ms)
    if not 0 < time_ms <= now_ms:
        fault = "in the future" if time_ms > 0 else "before 1970"
        raise UsageError(f"--at: {format_time(time_ms, zone)} is {fault}.")
    return time_ms


def _commit_reading(
    recorder: Recorder, device: str, point: str, steps: NearbySteps, changes: Changes
) -> None:
    totals = recorder.pipeline.totals
    if (spans := [*steps.old, *steps.new]) and (polled := totals.change(device, point)):
        polled.note_replaced(max(span.end_ms for span in spans))
        recorder.commit_waiting()
    # A plan that is being made does not know this reading. Another name makes that plan invalid.
    progress = Progress(f"reading-{uuid4().hex}")
    IMPORT_PROGRESS.save(changes, progress)
    recorder.commit_now(changes)
    recorder.background.staged.progress = progress
    if steps.state:
        totals.seed(device, point, steps.state, recorder.changes)
    recorder.background.count_steps(device, point, recorder.changes)


def _about_closed_months(recorder: Recorder, changes: Changes) -> Iterator[str]:
    """Yield a sentence if the value changes a closed month. Its correction is booked later."""
    months = [
        seal.month
        for seal in recorder.background.billed_ledger(recorder.config).seals
        for changed in changes.revisions
        if changed.start_ms < seal.end_ms and seal.start_ms < changed.end_ms
    ]
    if months:
        yield (
            f"This concerns the closed month{'s' * (len(months) > 1)} {', '.join(months)}. "
            "A change of a closed total is booked in the open month, as a correction."
        )


def _about_steps(recorder: Recorder, steps: NearbySteps) -> Iterator[str]:
    """Yield sentences about the consumption before and after a reading, and about any doubt."""
    if steps.follows_other_unit:
        yield "The previous reading has another unit, so the consumption since then is unknown."
    elif steps.before is None:
        yield "This is the first reading, so consumption is counted from it."
    for step, words in ((steps.before, "since the previous"), (steps.after, "until the next")):
        if step is None:
            continue
        time_ms = step.start_ms if step is steps.before else step.end_ms
        other = f"{words} reading ({format_time(time_ms, recorder.config.timezone)})"
        if step.reason:
            yield f"The step {other} is doubtful: {describe_step(step)}"
        else:
            yield f"Consumption {other}: {format_amount(step.quantity, step.unit)}."
    for span in steps.old:
        if span.reason:
            kind = "reviewed" if span.reviewed_by else "doubtful"
            yield f"The {kind} step {span.step_id} is removed."
    if doubtful := [span for span in steps.new if span.reason]:
        yield _advice(recorder, doubtful)


def _advice(recorder: Recorder, doubtful: list[Span]) -> str:
    device, point = doubtful[0][:2]
    ends = {span.end_ms for span in doubtful}
    stored = recorder.background.reader.doubtful_spans(device, point)
    lines = [
        "If a reading is wrong, correct it:",
        f"  historian enter {device} {point} VALUE --at TIME --correct",
        "If the readings are right, decide whether to bill the step:",
    ]
    for span in (each for each in stored if each.end_ms in ends):
        usual, other = ("exclude", "book") if span.kind == "excluded" else ("book", "exclude")
        lines.append(f"  historian review --{usual} {span.step_id}    (or --{other})")
    return "\n".join(lines)
