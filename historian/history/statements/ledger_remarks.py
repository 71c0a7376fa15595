"""Describes a counter's outages, doubtful steps, adjustments and corrections for a customer.

The remarks come from the billed spans, so they agree with the figures also in a closed month.
Events only add who made a change, and the note.
"""

import re
from collections.abc import Iterator, Sequence
from datetime import datetime

from historian.history.statements import words
from historian.history.statements.inputs import with_inputs
from historian.history.statements.ledgers import CounterPeriod
from historian.history.statements.meters import NEW_SERIAL_NUMBER, SerialNumbers
from historian.history.statements.ranges import Range, length_ms, without
from historian.history.statements.remarks import MAX_OF_A_KIND, limited
from historian.history.statements.scope import Scope
from historian.history.terms import joined_ranges
from historian.model.quantities import format_count
from historian.model.spans import Span, exact_sum
from historian.model.statements import Remark
from historian.model.times import to_ms

_MAX_OUTAGES = 5
_MAX_NOTES = 3
_CAUSES = {
    "fell": "The reading fell, as after a reset or a change of meter.",
    "huge_step": "The reading rose much more than at any other time.",
    "above_max_rate": "The reading rose faster than is possible for this meter.",
    "possible_reset": "The reading passed its highest value and began again, or it was reset.",
    "came_back": "The reading returned from a false value.",
    "out_of_range": "A reading was outside the valid range.",
}
_SPREAD = "What it counted is included, and is spread evenly over that time."
_NOT_INCLUDED = "The quantity of that time is unknown, and is not included."
_REVIEW = re.compile(r"(?:Booked|Excluded) step (\d+): ")


def ledger_remarks(
    scope: Scope, counter: CounterPeriod, members: Sequence[CounterPeriod], is_shown: bool
) -> Iterator[Remark]:
    """Yield the remarks about one counter. What its `members` explain is left to their remarks."""
    name, label = counter.name, scope.label(counter.name)
    explained = [part for each in members for part in (*each.gaps, *each.unknown)]
    explained += ((s.start_ms, s.end_ms) for s in counter.steps if s.kind == "excluded")
    gaps, unknown = (
        without(each, joined_ranges(explained)) for each in (counter.gaps, counter.unknown)
    )
    unknown = [each for each in unknown if each[1] - each[0] > scope.slight_ms(name)]
    if counter.is_calculated:
        yield from _outages(label, gaps, "An input was uncertain", "The quantity is estimated.")
        yield from _outages(label, unknown, "It could not be calculated", _NOT_INCLUDED)
    else:
        yield from _outages(label, gaps, "The meter could not be read", _SPREAD)
        yield from _outages(label, unknown, "There are no readings", _NOT_INCLUDED)
    yield from limited((_step(scope, counter, step) for step in counter.steps), "doubtful steps")
    adjustments = [span for span in counter.spans if span.kind == "adjustment" and not span.term]
    yield from _adjustments(scope, counter, [span for span in adjustments if not span.month])
    if is_shown:  # A calculated counter has corrections of its own, and not those of its members.
        yield from _corrections(scope, counter)


def _outages(label: str, ranges: list[Range], what: str, effect: str) -> Iterator[Remark]:
    """Yield a remark for each of the longest ranges, and one for all the others."""
    listed = ranges
    if len(ranges) > _MAX_OUTAGES:
        longest = sorted(ranges, key=lambda each: each[0] - each[1])[:_MAX_OUTAGES]
        usual_ms = sorted(high - low for low, high in ranges)[len(ranges) // 2]
        listed = [(low, high) for low, high in longest if high - low > 2 * usual_ms]
    for low, high in listed:
        yield Remark(low, high, label, f"{what} for {words.duration(high - low)}. {effect}")
    if rest := [each for each in ranges if each not in listed]:
        times = format_count(len(rest), "more time" if listed else "time")
        text = f"{what} {times}, for {words.duration(length_ms(rest))} in all. {effect}"
        yield Remark(rest[0][0], rest[-1][1], label, text)


def _step(scope: Scope, counter: CounterPeriod, step: Span) -> Remark:
    before, after = (words.amount(each, step.unit) for each in (step.opening, step.closing))
    readings = f"It went from {before} to {after}."
    is_billed = step.kind != "excluded"
    size = words.amount(step.quantity, step.unit)
    effect = f"This step of {size} is {'billed' if is_billed else 'not billed'}."
    if step.reason == NEW_SERIAL_NUMBER:
        old, new = map(SerialNumbers(scope, counter.name).at, (step.start_ms - 1, step.end_ms))
        text = (
            f"The meter was replaced. The old meter {old} last read {before}, and the new meter "
            f"{new} first read {after}."
        )
        effect = effect if is_billed else "Nothing is billed for the time between these readings."
    elif step.reason == "unit_changed":
        text, effect = f"The meter's unit changed to {step.unit or 'none'}.", "No step is billed."
    elif step.reason in _CAUSES:
        text = f"{_CAUSES[step.reason]} {readings}"
    else:
        part = step.reason.removesuffix("_changed").replace("_", " ")
        text = f"The {part} with which the reading is taken was changed. {readings}"
    decision = "" if step.reviewed_by else " This has not been reviewed yet."
    for event in scope.events_of(counter.name) if step.reviewed_by else ():
        found = _REVIEW.match(event.message)
        is_about_step = found and int(found[1]) == step.step_id
        if is_about_step and scope.includes(event, step.start_ms, step.end_ms):
            note = words.noted(words.time_and_note(event)[1])
            decision = f" Reviewed {scope.by_whom(event)}.{note}"
    text = " ".join(f"{text} {effect}".split()) + decision
    return Remark(step.start_ms, step.end_ms, scope.label(counter.name), text)


def _adjustments(scope: Scope, counter: CounterPeriod, spans: list[Span]) -> Iterator[Remark]:
    """Yield a remark for every adjustment, however many there are. A person made each of them."""
    events: dict[tuple[int, str], list[str]] = {}
    for event in scope.events_of(counter.name) if spans else ():
        time, note = words.time_and_note(event)
        if time and event.message.startswith("Booked ") and not _REVIEW.match(event.message):
            key = to_ms(datetime.fromisoformat(time)), event.new
            events.setdefault(key, []).append(f" {scope.by_whom(event)}.{words.noted(note)}")
    for span in spans:
        booked = (events.get((span.start_ms, f"{span.quantity:.15g}")) or ["."]).pop(0)
        text = f"An adjustment of {words.amount(span.quantity, span.unit, '+')} was booked{booked}"
        yield Remark(span.start_ms, None, scope.label(counter.name), text)


def _corrections(scope: Scope, counter: CounterPeriod) -> Iterator[Remark]:
    """Yield a remark for each closed month whose corrections are booked in the period."""
    by_month: dict[tuple[str, str], list[Span]] = {}
    for span in (span for span in counter.spans if span.month):
        by_month.setdefault((span.month, span.unit), []).append(span)
    for (month, unit), spans in by_month.items():
        quantity, name = exact_sum(*(span.quantity for span in spans)), words.month_name(month)
        parts = ", ".join(words.amount(span.quantity, unit, "+") for span in spans[:MAX_OF_A_KIND])
        if spans[1:]:
            parts += ", …" * (len(spans) > MAX_OF_A_KIND)
            text = (
                f"{len(spans)} corrections ({parts}) belong to {name}, which was closed. "
                f"Their sum of {words.amount(quantity, unit, '+')} is included here."
            )
        else:
            text = (
                f"A correction of {parts} is included here. It belongs to {name}, which was closed."
            )
        notes = _correction_notes(scope, counter, month, spans)
        end_ms = spans[-1].start_ms if spans[1:] else None
        text += "".join(map(words.noted, notes[-_MAX_NOTES:]))
        yield Remark(spans[0].start_ms, end_ms, scope.label(counter.name), text)


def _correction_notes(
    scope: Scope, counter: CounterPeriod, month: str, spans: list[Span]
) -> list[str]:
    """Return the notes of the changes and reopenings that led to these corrections of a month."""
    chain = [seal for seal in scope.ledger.chain if seal.month == month]
    closed = chain[0].start_ms, chain[0].end_ms
    earlier = scope.reader.corrections(*counter.name)
    since_ms = max(
        (s.start_ms for s in earlier if s.month == month and s.start_ms < scope.start_ms), default=0
    )
    inputs = with_inputs(scope, [counter.name])
    notes = [
        (event.time_ms, words.time_and_note(event)[1])
        for event, _, _ in scope.reader.events_about(*closed)
        if event.id > chain[0].last_event_id
        and (event.device, event.subject) in (*inputs.counters, *inputs.sampled)
    ]
    notes += ((s.time_ms, f"The month was reopened: {s.note}") for s in chain if s.is_reopening)
    found = (note for at, note in sorted(notes) if note and since_ms < at <= spans[-1].start_ms)
    return list(dict.fromkeys(found))
