"""Adds `X_delta` to every poll that has a counter `X`, and keeps the ledger."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from historian.config.model import Config
from historian.model.batch import Changes
from historian.model.events import Event
from historian.model.findings import Observation
from historian.model.samples import ABSENT, Column, Layout, Poll
from historian.model.spans import OPEN_SPAN_PREFIX, QUARTER_MS, Span, exact_sum
from historian.pipeline.counter import Booking, Counter, Notice
from historian.pipeline.spans import LEAP_MS, SpanBuilder
from historian.pipeline.steps import Reading, Rules, difference, without_noise

COUNTER_PREFIX = "counter/"
_UNKNOWN_STOP_MS = 86_400_000
"""Taken for the length of a stop over which the clock was wrong."""
_LONGEST_STOP_MS = 3653 * 86_400_000
_MESSAGES = {
    "reset": "{point} fell from {old} to {new}: it was reset, or the meter was replaced. "
    "Nothing is booked for this step.",
    "jump": "{point} jumped from {old} to {new}, which is too far for consumption. "
    "Nothing is booked for this step; if it was real, use `historian adjust`.",
    "large": "{point} went from {old} to {new}, much faster than ever before. "
    "This step is booked; if it was not real, use `historian adjust`.",
    "wrap": "{point} went from {old} to {new}. This is booked as a wrap, which max_rate allows; "
    "if it was reset, or the meter was replaced, use `historian adjust`.",
    "fall": "{point} went from {old} to {new}. This is booked as a change of the net total, which "
    "max_rate allows; if it was reset, or the meter was replaced, use `historian adjust`.",
    "first": "{point} went from {old} to {new} at the start of an import, much faster than ever "
    "after. This step is booked; if the first reading was wrong, use `historian adjust`.",
    "return": "{point} came back from {old} to {new}. "
    "The readings in between were false, and the total is put right.",
    "unconfirmed": "{point} went from {old} to {new} at the end of an import, and no later reading "
    "bears this out. Nothing is booked for this step.",
}


class Meter(NamedTuple):
    """What a counter's readings mean. They are compared only while this stays the same."""

    unit: str
    scale: float | None
    """None if the readings so far were imported."""
    identity: str = ""
    wide: bool = False
    """A count has had more digits than a float32 holds."""


class Counters:
    def __init__(self, config: Config, states: Mapping[str, Any]) -> None:
        prefixes = (COUNTER_PREFIX, OPEN_SPAN_PREFIX)
        self._saved = {key: each for key, each in states.items() if key.startswith(prefixes)}
        self._tracks: dict[str, _Track] = {}
        self._plans: dict[Layout, tuple[Layout, list[tuple[int, Rules, _Track]]]] = {}
        self.configure(config)

    def configure(self, config: Config) -> None:
        self._shift_ms = day_shift_ms(config)

    def process(self, observation: Observation, poll: Poll, changes: Changes) -> Poll:
        """`poll`, which is what remains of the observation's, with the deltas after its values.

        The deltas of earlier readings that it confirms go into `changes`, at those readings' times.
        """
        layout, counters = self._plans.get(poll.layout) or self._plan(poll.layout)
        if not counters:
            return poll
        taken, values = observation.poll, list(poll.values)
        for position, rules, track in counters:
            value, deltas = taken.values[position], {}
            if value == value and position not in taken.marks:
                deltas = track.take(observation, position, rules, self._shift_ms, changes)
            values.append(deltas.pop(poll.time_ms, ABSENT))
            if deltas:
                changes.polls += _late_polls(layout, len(values) - 1, deltas)
        return Poll(layout, poll.time_ms, values, poll.marks)

    def seed(self, device: str, point: str, state: Any, changes: Changes) -> None:
        """Let a counter that was never collected carry on from its last imported reading."""
        track = self._track(device, point)
        track.saved = changes.states[track.key] = state

    def is_collected(self, device: str, point: str) -> bool:
        """Whether a counter has ever been read."""
        return self._track(device, point).meter.scale is not None

    def _plan(self, layout: Layout) -> tuple[Layout, list[tuple[int, Rules, "_Track"]]]:
        counters = [
            (
                position,
                Rules(each.counting, each.hold_seconds),
                self._track(layout.device, each.name),
            )
            for position, each in enumerate(layout.columns)
            if each.counting
        ]
        plan = self._plans[layout] = (with_deltas(layout), counters)
        return plan

    def _track(self, device: str, point: str) -> "_Track":
        key = f"{device}/{point}"
        if key not in self._tracks:
            self._tracks[key] = _Track(device, point, self._saved)
        return self._tracks[key]


class _Track:
    """One counter through restarts and changes of meter."""

    def __init__(self, device: str, point: str, states: dict[str, Any]) -> None:
        self._device, self._point = device, point
        self.key = f"{COUNTER_PREFIX}{device}/{point}"
        self._span_key = f"{OPEN_SPAN_PREFIX}{device}/{point}"
        self.saved = states.pop(self.key, None)
        span = states.pop(self._span_key, None)
        self._spans = SpanBuilder(device, point, span and Span(*span))
        self.counter: Counter | None = None
        self.meter = Meter(*self.saved[0]) if self.saved else Meter("", None)
        self._monotonic: float | None = None

    def take(
        self, observation: Observation, position: int, rules: Rules, shift_ms: int, changes: Changes
    ) -> dict[int, float]:
        """The deltas that a good reading yields, by their time."""
        poll = observation.poll
        count, value, wide = observation.counts[position], poll.values[position], self.meter.wide
        if type(count) is not int:
            count, value, wide = without_noise(count, value, wide)
        unit, identity = poll.layout.columns[position].unit, observation.identity
        meter = Meter(unit, rules.counting.scale, identity or self.meter.identity, wide)
        reading = Reading(count, value, poll.time_ms, 0)
        if self.counter is None and self.saved:
            self._restore(rules, meter, reading)
        deltas: dict[int, float] = {}
        if self.counter is None:
            self.counter = Counter(rules, reading)
        elif meter != self.meter and (change := self._change(meter)):
            changes.events.append(self._changed(poll.time_ms, *change))
            self.counter = Counter(rules, reading)
        else:
            self.counter.rules = rules
            steady_ms = self._steady_ms(self.counter.latest, observation)
            for outcome in self.counter.take(Reading(count, value, poll.time_ms, steady_ms)):
                if isinstance(outcome, Booking):
                    changes.spans += self._spans.add(outcome, unit, rules.hold_seconds, shift_ms)
                    time_ms = outcome.new.time_ms  # A clock that stands still repeats it.
                    deltas[time_ms] = exact_sum(deltas.get(time_ms, 0.0), outcome.quantity)
                else:
                    changes.events.append(notice_event(self._device, self._point, unit, outcome))
        self.meter, self._monotonic = meter, observation.monotonic
        changes.states[self.key] = (meter, self.counter.save())
        changes.states[self._span_key] = self._spans.open
        return deltas

    def _restore(self, rules: Rules, meter: Meter, first: Reading) -> None:
        self.meter = Meter(*self.saved[0])
        self.counter = counter = Counter.restore(rules, self.saved[1])
        if self.meter.scale is None:  # An import knows values, but not the counts behind them.
            behind = difference(first.value, counter.trusted.value) / rules.counting.scale
            count = difference(first.count, round(behind, None if type(first.count) is int else 9))
            counter.trusted, counter.doubt = counter.trusted._replace(count=count), ()
            self.meter = self.meter._replace(scale=meter.scale)

    def _steady_ms(self, last: Reading, observation: Observation) -> int:
        """The longer of the two clocks' times: the monotonic one stops while a host sleeps."""
        passed_ms = observation.poll.time_ms - last.time_ms
        if self._monotonic is not None:
            surely_ms = round((observation.monotonic - self._monotonic) * 1000)
            if not surely_ms <= passed_ms <= surely_ms + LEAP_MS:
                passed_ms = surely_ms
        elif not 0 <= passed_ms <= _LONGEST_STOP_MS:
            passed_ms = _UNKNOWN_STOP_MS
        return last.steady_ms + max(passed_ms, 0)

    def _change(self, new: Meter) -> tuple[str, object, object] | None:
        old = self.meter
        if old.identity and old.identity != new.identity:
            return "serial number", old.identity, new.identity
        if old.unit != new.unit:
            return "unit", old.unit, new.unit
        return ("scale", old.scale, new.scale) if old.scale != new.scale else None

    def _changed(self, time_ms: int, what: str, old: object, new: object) -> Event:
        assert self.counter is not None
        message = (
            f"The {what} changed from {old} to {new}. {self._point} starts anew; its last trusted "
            f"reading was {_shown(self.counter.trusted.value, self.meter.unit)}."
        )
        device, point = self._device, self._point
        return Event(time_ms, device, "counter", point, "warning", message, str(old), str(new))


def with_deltas(layout: Layout) -> Layout:
    """The layout with a column `X_delta` at its end for each counter `X`."""
    deltas = tuple(
        Column(f"{each.name}_delta", each.unit, f"Consumption by {each.name}", each.hold_seconds)
        for each in layout.columns
        if each.counting
    )
    return Layout(layout.device, layout.measurement, layout.columns + deltas)


def day_shift_ms(config: Config) -> int:
    """How long after a quarter of an hour the site's days begin."""
    return (config.day_starts.minute * 60 + config.day_starts.second) * 1000 % QUARTER_MS


def _late_polls(layout: Layout, position: int, deltas: Mapping[int, float]) -> list[Poll]:
    """For each delta, a poll that holds nothing else."""
    before, after = [ABSENT] * position, [ABSENT] * (len(layout.columns) - position - 1)
    return [Poll(layout, time_ms, [*before, delta, *after]) for time_ms, delta in deltas.items()]


def notice_event(device: str, point: str, unit: str, notice: Notice) -> Event:
    """The event for a notice, at the time of the step."""
    old, new = notice.old.value, notice.new.value
    message = _MESSAGES[notice.what].format(
        point=point, old=_shown(old, unit), new=_shown(new, unit)
    )
    time_ms = notice.new.time_ms
    return Event(time_ms, device, "counter", point, "warning", message, _shown(old), _shown(new))


def _shown(value: float, unit: str = "") -> str:
    return f"{value:.15g} {unit}".strip()
