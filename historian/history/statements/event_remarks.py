"""Describes the events that affect a statement's figures, for a customer.

These are changed settings, corrections of the clock, imports, recalculations, corrected manual
values, and the closing of months. Events about other devices and points are left out.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from datetime import datetime

from historian.config.layouts import holds_of
from historian.history.statements import words
from historian.history.statements.ledgers import CounterPeriod
from historian.history.statements.meters import serial_number_setting
from historian.history.statements.remarks import limited
from historian.history.statements.scope import Scope
from historian.model.calculations import PointName
from historian.model.downtime import Interruption
from historian.model.events import Event
from historian.model.statements import Remark
from historian.model.times import to_ms

_LEAST_CLOCK_STEP_MS = 30_000
_MOVED = re.compile(r"The host's clock was corrected\. .* was moved (.*)\.")
_RECALCULATED = re.compile(
    r"Recalculated \S+ from \S+(?:: |, because of the command `historian recalculate`)"
)
"""It does not match the automatic work after a change of an input, which has its own remark."""


def event_remarks(
    scope: Scope, points: Collection[PointName], counters: Mapping[PointName, CounterPeriod]
) -> Iterator[Remark]:
    """Yield the remarks about `points`. The `counters` among them have remarks for their steps."""
    amendments = [
        each for each in scope.reader.events_about(*scope.period) if scope.includes(*each)
    ]
    own = [each for each in amendments if (each[0].device, each[0].subject) in points]
    imports = [each for each in amendments if (each[0].device, each[0].subject) == ("", "import")]
    yield from limited(_settings(scope, points, counters), "changes of settings")
    yield from limited(_clock(scope, counters), "corrections of the clock")
    yield from limited(_imports(scope, points, counters, imports), "imports")
    yield from limited(_recalculations(scope, own), "recalculations")
    yield from limited(_entries(scope, counters, own, corrected=True), "corrected values")
    yield from limited(_entries(scope, counters, own, corrected=False), "values with a note")
    yield from _seals(scope)


def changes_after_closing(scope: Scope, aggregated: Collection[PointName]) -> Iterator[Remark]:
    """Yield a remark for each of these points that changed after its month was closed."""
    for seal in scope.seals if aggregated else ():
        times = max(seal.start_ms, scope.start_ms), min(seal.end_ms, scope.end_ms)
        changed: set[str] = set()
        for event, _, _ in scope.reader.events_about(*times):
            if event.id > seal.last_event_id and event.kind != "counter":
                point = f"{event.device}.{event.subject}"
                changed.update(event.new.split() if point == ".import" else [point])
        text = (
            f"Values were changed after {words.month_name(seal.month)} was closed, and the new "
            "values are shown here. The counters keep their sealed figures. Any difference in "
            "them is booked as a correction in a later month."
        )
        for name in aggregated:
            if ".".join(name) in changed:
                yield Remark(*times, scope.label(name), text)


def _logged(scope: Scope, kind: str, device: str | None = None) -> Iterator[Event]:
    events = scope.reader.events(device, kind, *scope.period)
    return (event for event in events if scope.includes(event, event.time_ms, event.time_ms + 1))


def _settings(
    scope: Scope, points: Collection[PointName], counters: Collection[PointName]
) -> Iterator[Remark]:
    devices, counting = {device for device, _ in points}, {device for device, _ in counters}
    serial_numbers: dict[str, str] = {}
    for event in (*_logged(scope, "setting"), *_logged(scope, "sweep")):
        device, subject = name = event.device, event.subject
        # A setting that changes in normal work, such as a batch name, is not a warning.
        is_routine = (event.severity, event.actor) == ("info", "instrument")
        if device not in devices or is_routine or event.old == event.new:
            continue
        change = f"from {event.old or 'nothing'} to {event.new or 'nothing'}"
        if device not in serial_numbers:
            serial_numbers[device] = serial_number_setting(scope, device)
        if event.message.startswith(("The unit of ", "The calculation of ")):
            if name in points:
                what = event.message.split()[1]
                yield Remark(
                    event.time_ms, None, scope.label(name), f"The {what} changed {change}."
                )
        elif subject != serial_numbers[device] or device not in counting:
            what = "A value in the table" if event.kind == "sweep" else "The setting"
            actor = "" if event.actor in ("instrument", "collector") else f" by {event.actor}"
            text = f'{what} "{subject.replace("_", " ")}" was changed{actor} {change}.'
            yield Remark(event.time_ms, None, scope.device_label(device), text)


def _clock(scope: Scope, counters: Collection[PointName]) -> Iterator[Remark]:
    for event in _logged(scope, "clock", ""):
        step = Interruption.from_event(event)
        if step and abs(step_ms := step.end_ms - step.start_ms) >= _LEAST_CLOCK_STEP_MS:
            how = f"{'forward' if step_ms > 0 else 'back'} by {words.duration(abs(step_ms))}"
            yield Remark(event.time_ms, None, "", f"The recording computer's clock was set {how}.")
    for event in _logged(scope, "counter"):
        name = event.device, event.subject
        if name in counters and (found := _MOVED.match(event.message)):
            text = f"The quantities that were recorded with a wrong clock were moved {found[1]}."
            yield Remark(event.time_ms, None, scope.label(name), text)


def _imports(
    scope: Scope,
    points: Collection[PointName],
    counters: Mapping[PointName, CounterPeriod],
    imports: list[tuple[Event, int, int]],
) -> Iterator[Remark]:
    for event, start_ms, end_ms in imports:
        imported = set(event.new.split())
        text = f"Values within this time were imported from a file {scope.by_whom(event)}."
        times = max(start_ms, scope.start_ms), min(end_ms, scope.end_ms)
        for name in (each for each in points if ".".join(each) in imported):
            # The range includes the hold time of the last value, which a counter does not use.
            device = scope.config.devices.get(name[0])
            is_manual_counter = name in counters and device and name[1] in holds_of(device)
            last_ms = end_ms - round(scope.column(name).hold_seconds * 1000)
            if not is_manual_counter or last_ms >= counters[name].used_since_ms:
                yield Remark(*times, scope.label(name), text)


def _recalculations(scope: Scope, events: list[tuple[Event, int, int]]) -> Iterator[Remark]:
    for event, start_ms, end_ms in events:
        if _RECALCULATED.match(event.message):
            text = f"The figures were calculated again from stored readings {scope.by_whom(event)}."
            times = max(start_ms, scope.start_ms), min(end_ms, scope.end_ms)
            yield Remark(*times, scope.label((event.device, event.subject)), text)


def _entries(
    scope: Scope,
    counters: Mapping[PointName, CounterPeriod],
    events: list[tuple[Event, int, int]],
    *,
    corrected: bool,
) -> Iterator[Remark]:
    """Yield remarks for manual values. A meter's reading applies only until the next one."""
    for event, start_ms, _ in events:
        if event.kind != "manual" or event.message.startswith("Corrected ") != corrected:
            continue
        name, (time, note) = (event.device, event.subject), words.time_and_note(event)
        new, who = f"{event.new} {scope.column(name).unit}".strip(), scope.by_whom(event)
        if corrected:
            text = f"The value was corrected from {event.old or 'a bad value'} to {new} {who}."
        elif note:
            text = f"The value {new} was entered {who}."
        else:
            continue
        time_ms = to_ms(datetime.fromisoformat(time)) if time else start_ms
        if name not in counters or time_ms >= counters[name].used_since_ms:
            yield Remark(time_ms, None, scope.label(name), text + words.noted(note))


def _seals(scope: Scope) -> Iterator[Remark]:
    for seal in scope.ledger.chain:
        if seal.start_ms < scope.end_ms and seal.end_ms > scope.start_ms:
            done = "reopened" if seal.is_reopening else "closed"
            text = f"{words.month_name(seal.month)} was {done} by {seal.actor}."
            yield Remark(seal.time_ms, None, "", text + words.noted(seal.note))
