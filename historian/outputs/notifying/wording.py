"""Puts news into words, for a person who has just woken up.

The first words of a subject say what kind of message it is. Subjects and bodies have a limited
length, and nothing here reads a file or needs a device to be configured.
"""

import json
import re
from collections.abc import Sequence
from pathlib import Path

from historian.config.model import Config
from historian.model.events import Event, Severity
from historian.model.notices import News, Notice, Occurrence
from historian.model.quantities import format_count
from historian.outputs.notifying.alarm_words import Fault, faults
from historian.outputs.notifying.event_words import Entry, by_urgency, entries
from historian.outputs.notifying.output import Message
from historian.outputs.notifying.phrases import (
    MAX_LISTED,
    Phrases,
    body,
    first_sentence,
    lasted,
    listed,
)

DELAYED_MS = 120_000
"""A message that has waited this long says so."""
MAX_DESCRIBED = 5
"""The number of alarms that get a paragraph. The others get a line."""
_ALARMS, _EVENTS = "historian alarms", "historian events"
_EMPTY = "Nothing is new."
_WRITTEN = re.compile(r"The (sealed )?statement \S+ for (\S+) was written")


def news_message(
    config: Config, news: News, also_active: Sequence[Occurrence], now_ms: int
) -> Message:
    """Return the message for `news`. `also_active` are the other alarms that its reader knows."""
    phrases = Phrases(config, now_ms)
    told = faults(phrases, news.notices.values(), also_active)
    events = entries(phrases, news.events)
    urgent = by_urgency(events)
    if told and not (urgent and _is_more_urgent(urgent[0], told[0])):
        first, event = told[0], told[0].notice.event
        start = first.tag, first.place(short=True), first.summary
        more = _counts(told[1:], len(events) + news.unlisted)
    else:
        entry = urgent[0] if urgent else Entry(_own_event(now_ms, "news", _EMPTY), "", _EMPTY)
        event = entry.event
        start = entry.tag, entry.place(phrases, short=True), first_sentence(entry.text)
        more = _counts(told, len(events[1:]) + news.unlisted)
    is_delayed = now_ms - news.since_ms >= DELAYED_MS
    notes = [f"delayed {lasted(news.since_ms, now_ms)}", *more] if is_delayed else more
    if also_active and told and all(each.alarm.cleared for each in told):
        notes.append(f"{len(also_active):,} still active")
    has_one_device = len(told) + len(events) == 1 and not start[1].startswith("bus ")
    text = body(
        _delay(phrases, news, also_active) if is_delayed else (),
        *(each.paragraph() for each in told[:MAX_DESCRIBED]),
        *_lists(told[MAX_DESCRIBED:]),
        _event_list(phrases, events, urgent, news.unlisted),
        listed("Also still active:", _lines(phrases, also_active), _ALARMS),
        phrases.ending(
            f"/ui/device/{event.device}"
            if has_one_device and event.device in config.devices
            else f"/ui/{'alarms' if told else 'events'}"
        ),
    )
    return Message(phrases.subject(*start, notes), text, event)


def statement_message(config: Config, event: Event) -> Message:
    """Return the message that carries the files of an event of the kind `statement`.

    A customer may read it, so it has no path, command or link.
    """
    phrases, statement = Phrases(config, event.time_ms), config.statements.get(event.subject)
    title = statement.title if statement else event.subject
    files = tuple(map(Path, json.loads(event.new or "[]")))
    heading = [title, f"Site: {config.site}", f"Statement: {event.subject}"]
    if not files:
        subject = phrases.subject("NOTICE", "", f"about the statement {title}")
        return Message(subject, body(heading, [event.message]), event)
    found = _WRITTEN.match(event.message)
    period = f"{found[2]}{' (sealed)' if found[1] else ''}" if found else files[0].stem
    remarks = event.message.rpartition(f"{files[-1].name}.")[2]
    is_incomplete, replaces = event.severity != "info", "The month was reopened" in remarks
    missing = remarks.partition("It is not complete.")[2]
    missing = missing.replace("More is missing; see `historian statement`.", "More is missing.")
    text = body(
        [*heading, f"Period: {period}", f"Files: {', '.join(each.name for each in files)}"],
        ["This replaces the earlier statements for this month."] if replaces else (),
        [f"This statement is not complete.{missing}"] if is_incomplete else (),
    )
    notes = [
        note for note, is_so in (("incomplete", is_incomplete), ("revised", replaces)) if is_so
    ]
    return Message(phrases.subject("STATEMENT", period, title, notes), text, event, files)


def daily_message(
    config: Config, active: Sequence[Occurrence], problems: Sequence[str], now_ms: int
) -> Message:
    """Return the daily message. It says that all is well only if nothing is wrong."""
    phrases = Phrases(config, now_ms)
    counts = (len(active), "active alarm"), (len(problems), "problem")
    wrong = ", ".join(format_count(*each) for each in counts if each[0])
    state = f"It has {wrong}." if wrong else "All is well, and none of your devices has an alarm."
    text = body(
        [f"The collector is running at {phrases.time(now_ms)}. {state}"],
        listed("Active alarms, including any that are shelved:", _lines(phrases, active), _ALARMS),
        listed("Problems:", problems, "historian status"),
        phrases.ending("/"),
    )
    summary = wrong or "all is well"
    event = _own_event(now_ms, "daily", f"{summary.capitalize()}.", "warning" if wrong else "info")
    return Message(phrases.subject("DAILY REPORT", "", summary), text, event)


def test_message(config: Config, output_name: str, actor: str, now_ms: int) -> Message:
    """Return the message that `test-output` sends."""
    phrases = Phrases(config, now_ms)
    text = f"{actor} sent this test through the output {output_name}. It is not an alarm."
    event = Event(now_ms, "", "collector", "test", "info", text, actor=actor)
    lines = [text, f"Sent: {phrases.time(now_ms)}", *phrases.ending("/")]
    return Message(phrases.subject("TEST", "", "this is not an alarm"), body(lines), event)


def _own_event(now_ms: int, subject: str, message: str, severity: Severity = "info") -> Event:
    return Event(now_ms, "", "collector", subject, severity, message)


def _is_more_urgent(entry: Entry, fault: Fault) -> bool:
    """Only a critical event comes before an alarm, and not before a critical one that is new."""
    alarm = fault.alarm
    is_waiting = alarm.raised.severity == "critical" and not (alarm.cleared or alarm.acknowledged)
    return entry.event.severity == "critical" and not is_waiting


def _counts(others: Sequence[Fault], events: int) -> list[str]:
    """Return what a message has in addition to the part that its subject names."""
    is_cleared = [bool(fault.alarm.cleared) for fault in others for _ in fault.notices]
    counts = (is_cleared.count(False), "active"), (is_cleared.count(True), "cleared")
    notes = [f"+{count:,} {state}" for count, state in counts if count]
    return notes or ([f"+{format_count(events, 'event')}"] if events else [])


def _delay(phrases: Phrases, news: News, also_active: Sequence[Occurrence]) -> list[str]:
    alarms = [notice.alarm for notice in news.notices.values()]
    cleared = sum(bool(alarm.cleared) for alarm in alarms)
    active = len(alarms) - cleared + len(also_active)
    lines = [
        f"This message was delayed. It covers the time since {phrases.time_and_age(news.since_ms)}."
    ]
    if cleared:
        lines.append(f"Cleared in the meantime: {format_count(cleared, 'alarm')}")
    if active or cleared:
        lines.append(f"Still active: {format_count(active, 'alarm') if active else 'none'}")
    return lines


def _lists(rest: Sequence[Fault]) -> tuple[list[str], list[str]]:
    active = [each.line() for each in rest if not each.alarm.cleared]
    cleared = [each.line() for each in rest if each.alarm.cleared]
    return (
        listed("More active alarms:", active, _ALARMS),
        listed("Cleared alarms:", cleared, f"{_EVENTS} --kind alarm"),
    )


def _event_list(
    phrases: Phrases, events: Sequence[Entry], urgent: Sequence[Entry], unlisted: int
) -> list[str]:
    """List the most urgent events in the order in which they happened."""
    chosen = {id(each) for each in urgent[:MAX_LISTED]}
    lines = [each.line(phrases) for each in events if id(each) in chosen]
    unlisted += len(events) - len(lines)
    return listed("Events:", lines, _EVENTS, unlisted)


def _lines(phrases: Phrases, alarms: Sequence[Occurrence]) -> list[str]:
    return [each.line() for each in faults(phrases, (Notice(a, "changed", 0) for a in alarms))]
