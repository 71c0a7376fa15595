"""Raises, acknowledges and clears alarms, and records one event for each change of state.

An alarm is raised when its condition has been true for its delay. It is cleared when the condition
has been false for its clear delay. A condition that is unknown cancels a running delay, and leaves
the alarm unchanged. Active alarms are saved together with their events. A running delay is not
saved, so it starts again after a restart, unless its condition says since when it is true.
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
from historian.pipeline.throttle import TokenBuckets

BURST_RAISES = 3
REPEAT_SECONDS = 600.0
"""An alarm may be raised `BURST_RAISES` times in a row, and then once more in each such period.

If it is raised more often, it stays active until its cause has been absent for this time.
"""

_Key = tuple[str, str]


class _Delay(NamedTuple):
    """A running delay. At the monotonic time `until`, the alarm is raised or cleared."""

    until: float
    condition: Condition


class Alarms:
    def __init__(self, states: States) -> None:
        self._active = {(each.device, each.name): each for each in saved_alarms(states)}
        self._delays: dict[_Key, _Delay] = {}
        self._raises = TokenBuckets(BURST_RAISES, REPEAT_SECONDS)
        self._repeating: set[_Key] = set()

    def active(self) -> list[ActiveAlarm]:
        """Return the active alarms. Any thread may call this."""
        return list(self._active.values())

    def is_active(self, device: str, name: str, now: float, changes: Changes) -> bool:
        """Return whether an alarm is active, after applying a delay that has ended by `now`."""
        self._apply_ended_delay((device, name), now, changes)
        return (device, name) in self._active

    def update(self, condition: Condition, clear_delay_seconds: float, changes: Changes) -> None:
        """Apply the newest state of an alarm's cause. This starts or cancels a delay."""
        key, now = (condition.device, condition.name), condition.monotonic
        self._apply_ended_delay(key, now, changes)
        if condition.active is None or condition.active == (key in self._active):
            self._delays.pop(key, None)
        elif key not in self._delays or condition.since_ms is not None:
            clear_delay_seconds = REPEAT_SECONDS if key in self._repeating else clear_delay_seconds
            delay_seconds = condition.delay_seconds if condition.active else clear_delay_seconds
            if condition.since_ms is not None:
                passed_seconds = (condition.time_ms - condition.since_ms) / 1000
                delay_seconds = max(0.0, delay_seconds - passed_seconds)
            self._delays[key] = _Delay(now + delay_seconds, condition)
            self._apply_ended_delay(key, now, changes)

    def set(self, alarm: ActiveAlarm, is_active: bool, changes: Changes) -> None:
        """Raise or clear an alarm at its `since_ms`, without a delay or a limit on repeats.

        If it is active already, only its message is replaced.
        """
        key = alarm.device, alarm.name
        before = self._active.get(key)
        if before and not is_active:
            self._end(key, alarm.since_ms, changes)
        elif before and before.message != alarm.message:
            self._save(before._replace(message=alarm.message), changes)
        elif is_active and not before:
            self._raise(alarm, alarm.since_ms, alarm.message, changes)

    def tick(self, now: float, changes: Changes) -> None:
        """Raise or clear each alarm whose delay has ended."""
        for key in list(self._delays):
            self._apply_ended_delay(key, now, changes)

    def acknowledge(
        self, device: str, name: str, actor: str, note: str, now_ms: int, changes: Changes
    ) -> ActiveAlarm:
        """Acknowledge an alarm. If it is already acknowledged, only a new note is recorded."""
        alarm = self._find(device, name)
        if alarm.acknowledged_ms is not None and not note:
            return alarm
        acknowledged = alarm._replace(acknowledged_ms=now_ms, actor=actor, note=note)
        self._save(acknowledged, changes)
        message = f"{name} was acknowledged by {actor}" + (f": {note}" if note else ".")
        changes.events.append(
            _event(alarm, now_ms, message, alarm.state, acknowledged.state, actor)
        )
        return acknowledged

    def clear_obsolete(self, why: Callable[[str, str], str], now_ms: int, changes: Changes) -> None:
        """Clear each alarm for which `why(device, name)` returns a reason."""
        self._delays = {key: delay for key, delay in self._delays.items() if not why(*key)}
        for key in list(self._active):
            if reason := why(*key):
                self._clear(key, now_ms, f"{key[1]} was cleared, because {reason}.", changes)

    def _find(self, device: str, name: str) -> ActiveAlarm:
        owners = (device, "") if device == COLLECTOR else (device,)
        for owner in owners:
            if alarm := self._active.get((owner, name)):
                return alarm
        names = [each for owner, each in self._active if owner in owners]
        hint = suggest(name, names) if names else "`historian alarms` lists the active alarms."
        raise UsageError(f'{device or COLLECTOR} has no active alarm "{name}"; {hint}')

    def _apply_ended_delay(self, key: _Key, now: float, changes: Changes) -> None:
        if key not in self._delays or self._delays[key].until > now:
            return
        until, condition = self._delays.pop(key)
        time_ms = condition.time_ms + round((until - condition.monotonic) * 1000)
        if not condition.active:
            self._end(key, time_ms, changes)
            return
        since_ms = time_ms if condition.since_ms is None else condition.since_ms
        alarm = ActiveAlarm(*key, condition.severity, condition.message, since_ms)
        message = alarm.message
        if not self._raises.take(key, until):
            self._repeating.add(key)
            message += (
                " This alarm repeats often. It stays active until its cause has been absent "
                f"for {format_duration(REPEAT_SECONDS)}."
            )
        self._raise(alarm, time_ms, message, changes)

    def _raise(self, alarm: ActiveAlarm, time_ms: int, message: str, changes: Changes) -> None:
        self._save(alarm, changes)
        changes.events.append(_event(alarm, time_ms, message, "clear", alarm.state))

    def _end(self, key: _Key, time_ms: int, changes: Changes) -> None:
        """Clear an alarm whose cause has ended."""
        alarm = self._active[key]
        lasted = format_duration(max(0, round((time_ms - alarm.since_ms) / 1000)))
        self._clear(key, time_ms, f"Cleared after {lasted}. It was: {alarm.message}", changes)

    def _save(self, alarm: ActiveAlarm, changes: Changes) -> None:
        self._active[alarm.device, alarm.name] = alarm
        ALARM.save(changes, alarm.to_json(), alarm.device, alarm.name)

    def _clear(self, key: _Key, time_ms: int, message: str, changes: Changes) -> None:
        alarm = self._active.pop(key)
        self._repeating.discard(key)
        ALARM.save(changes, None, *key)
        changes.events.append(_event(alarm, time_ms, message, alarm.state, "clear"))


def _event(
    alarm: ActiveAlarm, time_ms: int, message: str, old: str, new: str, actor: str = "collector"
) -> Event:
    # Every event has the alarm's severity. An output that filters by severity then gets either all
    # events of an alarm or none.
    return Event(
        time_ms, alarm.device, "alarm", alarm.name, alarm.severity, message, old, new, actor
    )
