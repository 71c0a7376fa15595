"""Turns conditions into alarms: one event when an alarm comes, and one when it goes.

An alarm comes once its condition has held for its delay, and goes once the condition has been gone
for a calm spell. A condition that cannot be judged cancels either wait and changes nothing.
Standing alarms are saved with their events; waits begin again after a restart.
"""

from collections.abc import Callable
from typing import NamedTuple

from historian.model.alarms import COLLECTOR, ActiveAlarm, saved_alarms
from historian.model.batch import Changes
from historian.model.errors import UsageError
from historian.model.events import Event
from historian.model.messages import Condition
from historian.model.names import suggest
from historian.model.quantities import format_duration
from historian.model.states import ALARM, States
from historian.pipeline.throttle import Allowance

PROMPT_COMINGS = 3
CHATTER_SECONDS = 600.0
"""An alarm that comes more often than this stands until it has been calm for as long."""

_Key = tuple[str, str]


class _Wait(NamedTuple):
    until: float
    condition: Condition


class Alarms:
    def __init__(self, states: States) -> None:
        self._standing = {(each.device, each.name): each for each in saved_alarms(states)}
        self._waits: dict[_Key, _Wait] = {}
        self._comings = Allowance(PROMPT_COMINGS, CHATTER_SECONDS)
        self._chattering: set[_Key] = set()

    def standing(self) -> list[ActiveAlarm]:
        """May be called from any thread."""
        return list(self._standing.values())

    def stands(self, device: str, name: str, now: float, changes: Changes) -> bool:
        """A wait that has run out by `now` takes effect first."""
        self._settle((device, name), now, changes)
        return (device, name) in self._standing

    def judge(self, condition: Condition, calm_seconds: float, changes: Changes) -> None:
        """Take in the state of an alarm's cause."""
        key, now = (condition.device, condition.name), condition.monotonic
        self._settle(key, now, changes)
        if condition.active is None or condition.active == (key in self._standing):
            self._waits.pop(key, None)
        elif key not in self._waits:
            calm_seconds = CHATTER_SECONDS if key in self._chattering else calm_seconds
            wait_seconds = condition.delay_seconds if condition.active else calm_seconds
            self._waits[key] = _Wait(now + wait_seconds, condition)
            self._settle(key, now, changes)

    def tick(self, now: float, changes: Changes) -> None:
        for key in list(self._waits):
            self._settle(key, now, changes)

    def acknowledge(
        self, device: str, name: str, actor: str, note: str, now_ms: int, changes: Changes
    ) -> ActiveAlarm:
        """Record that somebody knows. To do so again adds a note, or else changes nothing."""
        alarm = self._find(device, name)
        if alarm.acknowledged_ms is not None and not note:
            return alarm
        known = alarm._replace(acknowledged_ms=now_ms, actor=actor, note=note)
        self._keep(known, changes)
        message = f"{name} was acknowledged by {actor}" + (f": {note}" if note else ".")
        changes.events.append(_event(alarm, now_ms, message, alarm.state, known.state, actor))
        return known

    def retire(self, why: Callable[[str, str], str], now_ms: int, changes: Changes) -> None:
        """Close each alarm for whose device and name `why` gives a reason."""
        self._waits = {key: wait for key, wait in self._waits.items() if not why(*key)}
        for key in list(self._standing):
            if reason := why(*key):
                self._close(key, now_ms, f"{key[1]} is closed, because {reason}.", changes)

    def _find(self, device: str, name: str) -> ActiveAlarm:
        owners = (device, "") if device == COLLECTOR else (device,)
        for owner in owners:
            if alarm := self._standing.get((owner, name)):
                return alarm
        names = [each for owner, each in self._standing if owner in owners]
        hint = suggest(name, names) if names else "`historian alarms` lists those that stand."
        raise UsageError(f'{device or COLLECTOR} has no standing alarm "{name}"; {hint}')

    def _settle(self, key: _Key, now: float, changes: Changes) -> None:
        if key not in self._waits or self._waits[key].until > now:
            return
        until, condition = self._waits.pop(key)
        time_ms = condition.time_ms + round((until - condition.monotonic) * 1000)
        if not condition.active:
            alarm = self._standing[key]
            lasted = format_duration(max(0, round((time_ms - alarm.since_ms) / 1000)))
            self._close(key, time_ms, f"Cleared after {lasted}. It was: {alarm.message}", changes)
            return
        alarm = ActiveAlarm(*key, condition.severity, condition.message, time_ms)
        message = alarm.message
        if not self._comings.take(key, until):
            self._chattering.add(key)
            calm = format_duration(CHATTER_SECONDS)
            message += f" It keeps coming back, so it now stands until it has been gone for {calm}."
        self._keep(alarm, changes)
        changes.events.append(_event(alarm, time_ms, message, "clear", alarm.state))

    def _keep(self, alarm: ActiveAlarm, changes: Changes) -> None:
        self._standing[alarm.device, alarm.name] = alarm
        ALARM.save(changes, alarm.to_json(), alarm.device, alarm.name)

    def _close(self, key: _Key, time_ms: int, message: str, changes: Changes) -> None:
        alarm = self._standing.pop(key)
        self._chattering.discard(key)
        ALARM.save(changes, None, *key)
        changes.events.append(_event(alarm, time_ms, message, alarm.state, "clear"))


def _event(
    alarm: ActiveAlarm, time_ms: int, message: str, old: str, new: str, actor: str = "collector"
) -> Event:
    # All have the alarm's severity, so that whoever was told of its coming hears the rest.
    return Event(
        time_ms, alarm.device, "alarm", alarm.name, alarm.severity, message, old, new, actor
    )
