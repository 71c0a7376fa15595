"""Says which figures of a statement can still change, or are still lacking a part.

A statement for which there is no such sentence has settled. An outage that has ended is not listed,
because no later reading adds to it.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from historian.config.layouts import holds_of
from historian.history.statements import words
from historian.history.statements.inputs import formulas, with_inputs
from historian.history.statements.ledgers import CounterPeriod
from historian.history.statements.ranges import Range, length_ms, within, without
from historian.history.statements.scope import Scope
from historian.history.terms import joined_ranges
from historian.model.calculations import PointName
from historian.model.periods import USUAL_MS
from historian.model.states import CALCULATION


def missing(
    scope: Scope,
    counters: Mapping[PointName, CounterPeriod],
    shown: list[PointName],
    aggregated: list[PointName],
) -> list[str]:
    """Return the sentences for a statement's columns. `counters` also has all members."""
    has_ended = scope.end_ms <= scope.now_ms
    sentences = [] if has_ended else [f"The period does not end until {scope.when(scope.end_ms)}."]
    passed = [(scope.start_ms, min(scope.end_ms, scope.now_ms))]
    needed = {name: [*passed] for name in with_inputs(scope, (), aggregated).sampled}
    for name in with_inputs(scope, filter(scope.open_parts, shown)).counters:
        counter = counters[name]
        sentences += _unreviewed(scope, counter)
        if not counter.is_calculated:
            sentences += _unread(scope, counter) if has_ended else ()
            continue
        if has_ended and _is_being_calculated(scope, counter):
            sentences.append(f"{_text(name)} has not been calculated for the whole period yet.")
        inputs = with_inputs(scope, [name])
        lacking = _unexplained(scope, counter, [counters[each] for each in inputs.counters[1:]])
        for factor in inputs.sampled:
            needed.setdefault(factor, []).extend(lacking)
    for name, ranges in needed.items():
        sentences += _not_entered(scope, name, joined_ranges(ranges))
    return sentences


def _text(name: PointName) -> str:
    return ".".join(name)


def _unreviewed(scope: Scope, counter: CounterPeriod) -> Iterator[str]:
    open_parts = scope.open_parts(counter.name)
    unreviewed = (step for step in counter.steps if not step.reviewed_by)
    steps = [step for step in unreviewed if within(open_parts, step.start_ms, step.end_ms)]
    if steps:
        when = scope.when(steps[0].end_ms)
        which = f"{len(steps)} doubtful steps, the first at {when}, that have"
        which = which if steps[1:] else f"a doubtful step at {when} that has"
        yield f"{_text(counter.name)} has {which} not been reviewed."


def _unread(scope: Scope, counter: CounterPeriod) -> Iterator[str]:
    """Yield a sentence if the counter has no reading at or after the end of the period."""
    ends_ms = [span.end_ms for span in counter.spans if span.kind != "adjustment"]
    if max(ends_ms, default=0) >= scope.end_ms:
        return
    _, last_ms = scope.reader.ledger_extent(*counter.name) or (0, 0)
    for low in range(scope.end_ms, last_ms, USUAL_MS["month"]):
        later = scope.reader.spans(*counter.name, low, low + USUAL_MS["month"])
        if any(span.kind != "adjustment" for span in later):
            return
    if ends_ms:
        yield f"{_text(counter.name)} has not been read since {scope.when(max(ends_ms))}."
    else:
        yield f"{_text(counter.name)} has no readings for this period."


def _is_being_calculated(scope: Scope, counter: CounterPeriod) -> bool:
    """Return whether the collector has still to apply a part of the inputs to the period."""
    saved: Any = CALCULATION.read(scope.reader, *counter.name)
    if not saved:
        return not counter.spans
    job, progress = saved["job"], saved["progress"]
    changed: list[Range] = [(job["start_ms"], job["end_ms"])] if job else []
    if counter.unknown and counter.unknown[-1][1] == scope.end_ms:
        changed.append((progress["settled_ms"], scope.end_ms))
    revisions = scope.reader.revisions(progress["revision_id"]).values()
    for calculation, _ in formulas(scope, counter.name):
        changed += (each[2:4] for each in revisions if each[:2] in calculation.inputs.values())
        for member in (calculation.inputs[each] for each in calculation.members):
            before_ms = min(progress["settled_ms"], scope.end_ms)
            if new := scope.reader.ledger_changes(*member, progress["span_id"], before_ms):
                changed += within(counter.unknown, new.start_ms, new.end_ms)
    return any(within(scope.open_parts(counter.name), *each) for each in changed)


def _unexplained(scope: Scope, counter: CounterPeriod, members: list[CounterPeriod]) -> list[Range]:
    """Return the open times in which a counter is unknown, although its members are known."""
    applied = [times for _, times in formulas(scope, counter.name)]
    unknown = [part for each in applied for part in within(counter.unknown, *each)]
    unknown = [part for each in scope.open_parts(counter.name) for part in within(unknown, *each)]
    return without(unknown, joined_ranges(part for each in members for part in each.unknown))


def _not_entered(scope: Scope, name: PointName, needed: list[Range]) -> Iterator[str]:
    """Yield a sentence if a manual point has no value for a time in which it is needed."""
    device = scope.config.devices.get(name[0])
    if not (needed and device and name[1] in holds_of(device)) or scope.column(name).counting:
        return
    hold_ms = scope.reader.longest_hold_ms(*name)
    samples = scope.reader.samples(name[0], [name[1]], scope.start_ms - hold_ms, scope.end_ms)
    valid = ((each.time_ms, each.time_ms + hold_ms) for each in samples if each.value is not None)
    slight_ms = scope.slight_ms(name)
    lacking = [
        each for each in without(needed, joined_ranges(valid)) if each[1] - each[0] > slight_ms
    ]
    if lacking:
        since, until = scope.when(lacking[0][0]), scope.when(lacking[-1][1])
        times = f"for {words.duration(length_ms(lacking))} between {since} and {until}"
        yield f"{_text(name)} has no value {times if lacking[1:] else f'from {since} to {until}'}."
