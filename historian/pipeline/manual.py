"""Works out the live value and the alarms of each manual point from its stored samples.

The result depends only on the samples, the configuration and the time. So it is the same after a
restart, after a correction, and in a command that runs without a collector.
"""

from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import replace
from itertools import takewhile, tee
from math import inf
from typing import NamedTuple

from historian.config.alarm_names import AlarmNames
from historian.config.layouts import holds_of, layout_of
from historian.config.model import Config, DeviceConfig, PointConfig
from historian.config.points import StateRule, state_rules, with_message
from historian.model.alarms import ActiveAlarm
from historian.model.batch import Changes
from historian.model.calculations import PointName
from historian.model.clock import Clock
from historian.model.messages import Observation
from historian.model.quantities import format_duration
from historian.model.samples import ABSENT, Layout, Mark, Poll, Sample
from historian.model.states import AWAITED_SINCE_MS, States
from historian.model.times import DAY_MS, EARLIEST_CLOCK_MS, format_time
from historian.pipeline.alarms import Alarms
from historian.pipeline.catalogue import Catalogue
from historian.pipeline.latest import Latest
from historian.pipeline.limits import Limit, limits_of

_AHEAD_MS = 60_000
"""A sample may be this far ahead of the clock, so a small jump back does not hide a new value."""
_RELIST_MS = DAY_MS + 60_000
"""The catalogue lists a point again if it is given the point after more than a day."""


class _ManualPoint(NamedTuple):
    layout: Layout
    options: PointConfig
    hold_ms: float
    """It is infinite if the point has no `holds`."""
    rules: dict[str, Limit | StateRule]
    """The limit alarms and the state alarms, by their names."""
    due_alarm: str


class ManualPoints:
    """The stage for all manual points. Call `configure` first."""

    def __init__(
        self, states: States, clock: Clock, alarms: Alarms, catalogue: Catalogue, latest: Latest
    ) -> None:
        self._clock, self._alarms, self._catalogue, self._latest = clock, alarms, catalogue, latest
        self._awaited_since_ms = AWAITED_SINCE_MS.entries(states)
        self.points: dict[PointName, _ManualPoint] = {}

    def configure(self, config: Config) -> None:
        self._timezone = config.timezone
        before = self.points
        self.points = {
            (name, point.layout.columns[0].name): point
            for name, device in config.devices.items()
            for point in _manual_points(device)
        }
        for name in before.keys() - self.points.keys():
            self.forget(name)

    def forget(self, name: PointName) -> None:
        """Remove a point's live value."""
        self._latest.set_entered(*name, None)

    def start_waiting(self, changes: Changes) -> None:
        """Save when each point with `holds` was first seen, for as long as it has that key."""
        names = {name for name, point in self.points.items() if point.due_alarm}
        for name in self._awaited_since_ms.keys() - names:
            del self._awaited_since_ms[name]
            AWAITED_SINCE_MS.save(changes, None, *name)
        now_ms = self._clock.now_ms()
        for name in names if now_ms >= EARLIEST_CLOCK_MS else ():
            if now_ms < self._awaited_since_ms.get(name, inf):
                self._awaited_since_ms[name] = now_ms
                AWAITED_SINCE_MS.save(changes, now_ms, *name)

    def update(self, name: PointName, polls: Iterable[Poll], changes: Changes) -> float:
        """Set a point's live value and alarms from its stored `polls`, which are newest first.

        Return the time in milliseconds at which the same polls may give another result.
        """
        point, now_ms, monotonic = self.points[name], self._clock.now_ms(), self._clock.monotonic()
        self._catalogue.process(Poll(point.layout, now_ms, [ABSENT]), monotonic, changes)
        (samples,), next_ms = tee(_entered(polls, name[1]), 1), float(now_ms + _RELIST_MS)
        while (newest := next(copy(samples), None)) and newest.time_ms > now_ms + _AHEAD_MS:
            next_ms = min(next_ms, next(samples).time_ms)
        self._latest.set_entered(*name, newest and _live(point, newest, now_ms, monotonic))
        if now_ms < EARLIEST_CLOCK_MS:
            return next_ms  # The clock has not been set, so the age of a value is not known.
        alarms, unit = {}, point.layout.columns[0].unit
        own_delay_seconds = point.options.delay_seconds
        if newest and newest.unit == unit:
            for alarm, rule in point.rules.items():
                comparable = takewhile(lambda each: each.unit == unit, copy(samples))
                delay_seconds = self._alarms.delay_seconds(name[0], alarm, own_delay_seconds)
                alarms[alarm] = self._raised(point, rule, delay_seconds, comparable, now_ms)
        if point.due_alarm:
            last = next((each for each in samples if each.value is not None), None)
            alarms[point.due_alarm] = self._due(name, last, now_ms)
        for alarm, (from_ms, message) in alarms.items():
            limit = point.rules.get(alarm)
            severity = limit.severity if isinstance(limit, Limit) else point.options.severity
            active = ActiveAlarm(name[0], alarm, severity, message, now_ms)
            self._alarms.set(active, from_ms <= now_ms, changes)
        return min([next_ms, *(from_ms for from_ms, _ in alarms.values() if from_ms > now_ms)])

    def _raised(
        self,
        point: _ManualPoint,
        rule: Limit | StateRule,
        delay_seconds: float,
        samples: Iterable[Sample],
        now_ms: int,
    ) -> tuple[float, str]:
        """Return the time from which an alarm is active, which may be infinite, and its message.

        The cause must be present for `delay` without interruption. It is present from the time of
        a sample that shows it, for as long as that sample is valid.
        """
        from_ms, message, later_ms, present_until_ms = inf, "", inf, -inf
        for sample in samples:
            if (is_present := _is_present(rule, sample)) is False:
                break
            if is_present:
                message = message or self._message(rule, sample)
                valid_until_ms = min(sample.time_ms + point.hold_ms, later_ms)
                if not valid_until_ms == later_ms <= present_until_ms:
                    present_until_ms = valid_until_ms
                delay_ends_ms = sample.time_ms + delay_seconds * 1000
                if delay_ends_ms <= present_until_ms:
                    # The sample itself may be a little ahead of the clock.
                    from_ms = delay_ends_ms - max(0, sample.time_ms - now_ms)
                if from_ms <= now_ms:
                    break
            else:
                present_until_ms = -inf
            later_ms = sample.time_ms
        return from_ms, message

    def _message(self, rule: Limit | StateRule, sample: Sample) -> str:
        assert sample.value is not None
        text = (
            rule.message(sample.value, sample.unit)
            if isinstance(rule, Limit)
            else rule.alarm.message
        )
        return with_message(text, f"The value is from {self._when(sample.time_ms)}.")

    def _due(self, name: PointName, last: Sample | None, now_ms: int) -> tuple[float, str]:
        """Return the time from which a new value is due, and the message of that alarm."""
        point = self.points[name]
        if last is None:
            due_ms = self._awaited_since_ms.get(name, now_ms) + point.hold_ms
            reason = "It has no value yet."
        elif last.unit != point.layout.columns[0].unit:
            due_ms = now_ms
            reason = f"The last one is from {self._when(last.time_ms)}, and has another unit."
        else:
            due_ms, holds = last.time_ms + point.hold_ms, format_duration(point.hold_ms / 1000)
            reason = f"The last one is from {self._when(last.time_ms)}, and was valid for {holds}."
        command = f"historian enter {' '.join(name)} VALUE"
        sentences = f"A value of {name[1]} is due. {reason} Run `{command}`."
        due_ms += self._alarms.delay_seconds(name[0], point.due_alarm, 0.0) * 1000
        return due_ms, with_message(point.options.message, sentences)

    def _when(self, time_ms: int) -> str:
        return format_time(time_ms, self._timezone)[:16].replace("T", " ")


def _manual_points(device: DeviceConfig) -> Iterator[_ManualPoint]:
    if not (holds := holds_of(device)):
        return
    adapter = device.make_adapter()
    points, limits, due = (
        device.points_of(adapter),
        list(limits_of(device)),
        AlarmNames.of(device).due,
    )
    for point in points:
        hold_seconds = holds[point.name] or inf
        layout = layout_of(device, adapter, [point], device.interval_seconds)
        layout = replace(layout, columns=(replace(layout.columns[0], hold_seconds=hold_seconds),))
        states = (each for each in state_rules([point], device.points) if each.raises_alarm)
        rules: dict[str, Limit | StateRule] = {each.alarm.name: each for each in states}
        rules |= {each.alarm: each for each in limits if each.point == point.name}
        options = device.points.get(point.name, PointConfig())
        yield _ManualPoint(layout, options, hold_seconds * 1000, rules, due.get(point.name, ""))


def _is_present(rule: Limit | StateRule, sample: Sample) -> bool | None:
    """Return whether a sample shows an alarm's cause, or None if it must not change the alarm.

    An uncertain value can raise an alarm, but it cannot clear one.
    """
    if (value := sample.value) is None:
        return None
    if isinstance(rule, Limit):
        raises, keeps = (rule.is_exceeded(value, is_active) for is_active in (False, True))
    else:
        keeps = bool(rule.mask and value % 1)  # A fraction has no flags.
        raises = not keeps and (value in rule.codes or bool(int(value) & rule.mask))
    return raises or (None if keeps or sample.quality != "good" else False)


def _entered(polls: Iterable[Poll], point: str) -> Iterator[Sample]:
    """Yield a point's samples, back to the time at which it became a manual point."""
    for poll in polls:
        position = poll.layout.index[point]
        if poll.layout.columns[position].origin != "entered":
            return
        if sample := poll.sample(position):
            yield sample


def _live(point: _ManualPoint, sample: Sample, now_ms: int, monotonic: float) -> Observation:
    """Return a sample as a live value that is as old as the sample, in the configured unit."""
    if sample.unit != point.layout.columns[0].unit:
        sample = sample._replace(value=None, quality="bad", reason="unit_changed")
    values = [ABSENT if sample.value is None else sample.value]
    marks = {} if sample.quality == "good" else {0: Mark(sample.quality, sample.reason)}
    taken_at = monotonic - (now_ms - sample.time_ms) / 1000
    return Observation(point.layout, sample.time_ms, values, marks, taken_at, values)
