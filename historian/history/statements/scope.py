"""The period of one statement, with the seals, names and events that all of its parts share."""

import json
from collections import defaultdict
from functools import cached_property
from typing import Any

from historian.config.model import Config
from historian.history.billed import BilledLedger
from historian.history.points import known_columns
from historian.history.statements.ranges import Range, without
from historian.model.calculations import PointName
from historian.model.events import Event
from historian.model.periods import Calendar
from historian.model.samples import Column
from historian.model.times import to_datetime
from historian.store import Reader

_MAX_DESCRIPTION_LENGTH = 40
_MAX_SLIGHT_MS = 900_000
_MAX_SLIGHT_SHARE = 0.05


class Scope:
    def __init__(self, reader: Reader, config: Config, period: Range, now_ms: int) -> None:
        self.reader, self.config, self.period, self.now_ms = reader, config, period, now_ms
        self.start_ms, self.end_ms = period
        self.ledger = BilledLedger(reader, config)
        self.seals = [
            seal
            for seal in self.ledger.seals
            if seal.start_ms < self.end_ms and seal.end_ms > self.start_ms
        ]
        self._columns: dict[str, dict[str, Column]] = {}

    @cached_property
    def calendar(self) -> Calendar:
        """The time zone and contract hour to state. A closed month has those of its closing."""
        closed = {Calendar.of_seal(seal) for seal in self.seals}
        if len(closed) == 1 and not self.open_parts():
            return closed.pop()
        return self.ledger.calendar

    @cached_property
    def sealed_formulas(self) -> list[dict[str, list[Any]]]:
        """For each of `seals`, the definitions of the calculated points at that closing."""
        details = (json.loads(self.reader.seal_details(seal.number)) for seal in self.seals)
        return [each.get("formulas", {}) for each in details]

    def open_parts(self, counter: PointName | None = None) -> list[Range]:
        """Return the parts of the period that are not closed, or not closed for one counter."""
        seals = (seal for seal in self.seals if counter is None or seal.covers(*counter))
        return without([self.period], [(seal.start_ms, seal.end_ms) for seal in seals])

    def column(self, name: PointName) -> Column:
        device, point = name
        if device not in self._columns:
            self._columns[device] = known_columns(self.reader, self.config, device)
        return self._columns[device].get(point) or Column(point)

    def device_label(self, device: str) -> str:
        configured = self.config.devices.get(device)
        return (configured and configured.label) or device

    def label(self, name: PointName) -> str:
        """Return a point's name for people, such as "Pay meter: standard volume"."""
        words = self.column(name).description
        columns = self._columns[name[0]].values()
        is_unique = sum(each.description == words for each in columns) == 1
        if not (is_unique and 0 < len(words) <= _MAX_DESCRIPTION_LENGTH):
            words = name[1].replace("_", " ")
        return f"{self.device_label(name[0])}: {words}"

    def slight_ms(self, name: PointName, period: Range | None = None) -> float:
        """Return how much of a period may lack values without a mark, as after one late poll."""
        start_ms, end_ms = period or self.period
        hold_ms = self.column(name).hold_seconds * 1000
        return min(hold_ms, _MAX_SLIGHT_MS, (end_ms - start_ms) * _MAX_SLIGHT_SHARE)

    def when(self, time_ms: int) -> str:
        return f"{to_datetime(time_ms, self.calendar.zone):%Y-%m-%d %H:%M}"

    def by_whom(self, event: Event) -> str:
        """Return who made a change and on which day, such as "by anna on 2026-04-02"."""
        day = f"on {to_datetime(event.time_ms, self.calendar.zone):%Y-%m-%d}"
        return day if event.actor in ("", "collector") else f"by {event.actor} {day}"

    def events_of(self, name: PointName) -> list[Event]:
        """Return a point's events of the kinds `counter` and `setting`, from all time, by id."""
        return self._events_by_subject.get(name, [])

    @cached_property
    def _events_by_subject(self) -> dict[PointName, list[Event]]:
        found = defaultdict(list)
        events = [*self.reader.events(None, "counter"), *self.reader.events(None, "setting")]
        for event in sorted(events, key=lambda each: each.id):
            found[event.device, event.subject].append(event)
        return found

    def includes(self, event: Event, start_ms: int, end_ms: int) -> bool:
        """Return whether an event about a range of time is part of what the statement shows.

        It is not if it concerns only closed months of the period, and came after their closing.
        """
        concerned = max(start_ms, self.start_ms), min(end_ms, self.end_ms)
        earlier_seals = [
            (seal.start_ms, seal.end_ms)
            for seal in self.seals
            if seal.last_event_id < event.id
            and (event.kind != "counter" or seal.covers(event.device, event.subject))
        ]
        return bool(without([concerned], earlier_seals))
