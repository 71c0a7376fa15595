"""The stage that adds `X_delta` to every poll that has a counter `X`, and keeps the ledger."""

from collections.abc import Mapping
from typing import Any

from historian.config.model import Config
from historian.model.batch import Changes
from historian.model.clock import Clock
from historian.model.messages import Observation
from historian.model.samples import ABSENT, Column, Layout, Poll
from historian.model.states import COUNTER, OPEN_SPAN, States
from historian.pipeline.throttle import Throttle
from historian.pipeline.totals.ledger import day_shift_ms
from historian.pipeline.totals.notices import change_reason
from historian.pipeline.totals.rules import Rules
from historian.pipeline.totals.saved import state_from_json
from historian.pipeline.totals.track import Track

_Name = tuple[str, str]
"""A device and a point."""


class Totals:
    """Call `save` before each commit."""

    def __init__(self, config: Config, states: States, clock: Clock, throttle: Throttle) -> None:
        self._clock, self._throttle = clock, throttle
        self._saved, self._saved_spans = COUNTER.entries(states), OPEN_SPAN.entries(states)
        self._tracks: dict[_Name, Track] = {}
        self._unsaved: set[Track] = set()
        self._plans: dict[Layout, tuple[Layout, list[tuple[int, _Name, Rules]]]] = {}
        self.configure(config)

    def configure(self, config: Config) -> None:
        self._day_shift_ms = day_shift_ms(config)

    def process(self, observation: Observation, poll: Poll, changes: Changes) -> Poll:
        """`poll`, which is what remains of the observation's, with the deltas after its values.

        The deltas of earlier readings that it confirms go into `changes`, at those readings' times.
        """
        layout, counters = self._plans.get(poll.layout) or self._plan(poll.layout)
        taken, values = observation, list(poll.values)
        for position, name, rules in counters:
            value, delta = taken.values[position], ABSENT
            if value == value and position not in taken.marks:
                track = self._take(observation, position, name, rules, changes)
                deltas = track.ledger.deltas
                delta = deltas.pop(track.state.clock.time_ms, ABSENT)
                if deltas:
                    changes.polls += _late_polls(layout, len(values), deltas)
                    deltas.clear()
            values.append(delta)
        return Poll(layout, poll.time_ms, values, poll.marks)

    def save(self, changes: Changes) -> None:
        """Add the state of each counter that has changed."""
        while self._unsaved:
            track = self._unsaved.pop()
            changes.spans += track.ledger.entries
            track.ledger.entries.clear()
            track.save(changes)

    def change(self, device: str, point: str) -> Track | None:
        """A counter's track, for a command to change it. None if the counter has no reading."""
        if track := self._track((device, point)):
            self._unsaved.add(track)
        return track

    def seed(self, device: str, point: str, state: Any, changes: Changes) -> None:
        """Let a counter that was never collected go on from its last imported reading."""
        if track := self._tracks.pop((device, point), None):
            self._unsaved.discard(track)
        self._saved[device, point] = state
        COUNTER.save(changes, state, device, point)

    def is_collected(self, device: str, point: str) -> bool:
        """Whether a counter has ever been read from its instrument."""
        track = self._track((device, point))
        return bool(track and track.state.identity)

    def _take(
        self, observation: Observation, position: int, name: _Name, rules: Rules, changes: Changes
    ) -> Track:
        if track := self._tracks.get(name) or self._track(name):
            track.ledger.day_shift_ms = self._day_shift_ms
            track.take(observation, position, rules)
        else:
            track = self._tracks[name] = Track.begin(observation, position, rules, self._clock)
        self._unsaved.add(track)
        while track.events:
            event = track.events.pop(0)
            if change_reason(event):  # A recalculation needs every one of these.
                changes.events.append(event)
            else:
                self._throttle.log(event, observation.monotonic, changes, source=name)
        return track

    def _plan(self, layout: Layout) -> tuple[Layout, list[tuple[int, _Name, Rules]]]:
        counters = [
            (position, (layout.device, each.name), Rules(each.counting, each.hold_seconds))
            for position, each in enumerate(layout.columns)
            if each.counting
        ]
        plan = self._plans[layout] = (with_deltas(layout), counters)
        return plan

    def _track(self, name: _Name) -> Track | None:
        if saved := self._saved.pop(name, None):
            state = state_from_json(*name, saved, self._saved_spans.pop(name, None))
            self._tracks[name] = Track(state, self._clock)
        return self._tracks.get(name)


def with_deltas(layout: Layout) -> Layout:
    """The layout with a column `X_delta` at its end for each counter `X`."""
    deltas = tuple(
        Column(f"{each.name}_delta", each.unit, f"Consumption by {each.name}", each.hold_seconds)
        for each in layout.columns
        if each.counting
    )
    return Layout(layout.device, layout.measurement, layout.columns + deltas)


def _late_polls(layout: Layout, position: int, deltas: Mapping[int, float]) -> list[Poll]:
    """For each delta, a poll that holds nothing else."""
    before, after = [ABSENT] * position, [ABSENT] * (len(layout.columns) - position - 1)
    return [Poll(layout, time_ms, [*before, delta, *after]) for time_ms, delta in deltas.items()]
