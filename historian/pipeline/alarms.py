"""Raises, acknowledges and clears alarms, and records one event for each change of state.

An alarm is raised when its condition has been true for its delay. It is cleared when the condition
has been false for its clear delay. A condition that is unknown cancels a running delay, and leaves
the alarm unchanged. Active alarms are saved together with their events. A running delay is not
saved, so it starts again after a restart, unless its condition says since when it is true.

The user's severity, delay and `enabled` for each alarm are applied here, whatever its source is.
"""

from collections.abc import Callable, Container, Mapping
from dataclasses import replace
from typing import NamedTuple

from historian.config.model import AlarmConfig
from historian.config.points import with_message
from historian.model.alarms import COLLECTOR, ActiveAlarm, saved_alarms
from historian.model.batch import Changes
from historian.model.clock import Clock
from historian.model.errors import UsageError
from historian.model.events import SEVERITIES, Event, Severity
from historian.model.messages import Condition
from historian.model.names import suggest
from historian.model.quantities import format_duration
from historian.model.states import ALARM, States
from historian.model.token_buckets import TokenBuckets

BURST_RAISES = 3
REPEAT_SECONDS = 600.0
"""An alarm may be raised `BURST_RAISES` times in a row, and then once more in each such period.

If it is raised more often, it stays active until its cause has been absent for this time.
"""

_Key = tuple[str, str]
_Settings = Mapping[_Key, AlarmConfig]
_UNCHANGED = AlarmConfig()


class _Cause(NamedTuple):
    """The newest condition of an alarm. Its state has been the same since the monotonic `began`."""

    began: float
    newest: Condition


class _Delay(NamedTuple):
    """A running delay. At the monotonic time `until`, the alarm is raised or cleared."""

    until: float
    condition: Condition


class Alarms:
    def __init__(self, states: States, settings: _Settings) -> None:
        self._settings = settings
        self._causes: dict[_Key, _Cause] = {}
        self._active = {(each.device, each.name): each for each in saved_alarms(states)}
        self._delays: dict[_Key, _Delay] = {}
        self._raises = TokenBuckets(BURST_RAISES, REPEAT_SECONDS)
        self._repeating = {
            key for key, each in ALARM.entries(states).items() if each.get("repeats")
        }

    def active(self) -> list[ActiveAlarm]:
        """Return the active alarms. Any thread may call this."""
        return list(self._active.values())

    def is_active(self, device: str, name: str, now: float, changes: Changes) -> bool:
        """Return whether an alarm is active, after applying a delay that has ended by `now`."""
        self._apply_ended_delay((device, name), now, changes)
        return (device, name) in self._active

    def delay_seconds(self, device: str, name: str, own_seconds: float) -> float:
        """Return the delay of an alarm: the one in its table, or else its own."""
        seconds = self._settings.get((device, name), _UNCHANGED).delay_seconds
        return own_seconds if seconds is None else seconds

    def configure(
        self, settings: _Settings, restarted: Container[str], clock: Clock, changes: Changes
    ) -> None:
        """Apply new settings at once. The `restarted` devices will report their causes again."""
        before, self._settings, now_ms = self._settings, settings, clock.now_ms()
        for key in before.keys() | settings.keys():
            own = settings.get(key, _UNCHANGED)
            if own != before.get(key) and (cause := self._causes.get(key)):
                if cause.newest.active:
                    self._delays.pop(key, None)
                if key[0] not in restarted and cause.newest.active is not False:
                    newest = replace(cause.newest, time_ms=now_ms, monotonic=clock.monotonic())
                    self.update(newest, 0.0, changes)
        for key in list(self._active):
            own = settings.get(key, _UNCHANGED)
            if not own.enabled:
                self._delays.pop(key, None)
                self._clear(key, now_ms, f"{key[1]} was cleared, because it was disabled.", changes)
            elif own.severity:
                self._change_severity(key, own.severity, now_ms, changes)

    def update(self, condition: Condition, clear_delay_seconds: float, changes: Changes) -> None:
        """Apply the newest state of an alarm's cause. This starts or cancels a delay."""
        key, now = (condition.device, condition.name), condition.monotonic
        self._apply_ended_delay(key, now, changes)
        cause, own = self._causes.get(key), self._settings.get(key, _UNCHANGED)
        began = cause.began if cause and cause.newest.active is condition.active else now
        if condition.since_ms is not None:
            began = now - (condition.time_ms - condition.since_ms) / 1000
        self._causes[key] = _Cause(began, condition)
        if not own.enabled:
            return
        if own.severity:
            condition = replace(condition, severity=own.severity)
        if condition.active is not False:
            self._change_severity(key, condition.severity, condition.time_ms, changes)
        if condition.active is None or condition.active == (key in self._active):
            self._delays.pop(key, None)
        elif condition.active:
            until = began + self.delay_seconds(*key, condition.delay_seconds)
            self._delays[key] = _Delay(max(now, until), condition)
        elif key not in self._delays:
            clear_delay_seconds = REPEAT_SECONDS if key in self._repeating else clear_delay_seconds
            self._delays[key] = _Delay(now + clear_delay_seconds, condition)
        self._apply_ended_delay(key, now, changes)

    def set(self, alarm: ActiveAlarm, is_active: bool, changes: Changes) -> None:
        """Raise or clear an alarm at its `since_ms`, without a delay or a limit on repeats.

        If it is active already, only its message and its severity are replaced.
        """
        key = alarm.device, alarm.name
        before, own = self._active.get(key), self._settings.get(key, _UNCHANGED)
        severity = own.severity or alarm.severity
        if before and not is_active:
            self._end(key, alarm.since_ms, changes)
        elif before:
            if before.message != alarm.message:
                self._save(before._replace(message=alarm.message), changes)
            self._change_severity(key, severity, alarm.since_ms, changes)
        elif is_active and own.enabled:
            self._raise(alarm._replace(severity=severity), alarm.since_ms, alarm.message, changes)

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
        causes = self._causes.items()
        self._causes = {key: each for key, each in causes if not (each.newest.active and why(*key))}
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
            message = with_message(
                message,
                "This alarm repeats often. It stays active until its cause has been absent "
                f"for {format_duration(REPEAT_SECONDS)}.",
            )
        self._raise(alarm, time_ms, message, changes)

    def _raise(self, alarm: ActiveAlarm, time_ms: int, message: str, changes: Changes) -> None:
        self._save(alarm, changes)
        changes.events.append(_event(alarm, time_ms, message, "clear", alarm.state))

    def _change_severity(
        self, key: _Key, severity: Severity, time_ms: int, changes: Changes
    ) -> None:
        """Clear an active alarm that has another severity, and raise it with this one.

        So each output gets both the first and the last event of what passes its filter. An
        acknowledgement is kept only if the alarm becomes less severe.
        """
        old = self._active.get(key)
        if old is None or old.severity == severity:
            return
        change = f"severity was changed from {old.severity} to {severity}"
        message = f"{old.name} was cleared to be raised again, because its {change}."
        changes.events.append(_event(old, time_ms, message, old.state, "clear"))
        new = ActiveAlarm(*key, severity, old.message, old.since_ms)
        self._raise(new, time_ms, with_message(old.message, f"The alarm's {change}."), changes)
        if old.acknowledged_ms and SEVERITIES.index(severity) < SEVERITIES.index(old.severity):
            self._save(old._replace(severity=severity), changes)
            message = f"{old.name} stays acknowledged by {old.actor}."
            changes.events.append(_event(new, time_ms, message, new.state, "acknowledged"))

    def _end(self, key: _Key, time_ms: int, changes: Changes) -> None:
        """Clear an alarm whose cause has ended."""
        alarm = self._active[key]
        lasted = format_duration(max(0, round((time_ms - alarm.since_ms) / 1000)))
        self._clear(key, time_ms, f"Cleared after {lasted}. It was: {alarm.message}", changes)

    def _save(self, alarm: ActiveAlarm, changes: Changes) -> None:
        key = alarm.device, alarm.name
        self._active[key] = alarm
        repeats = {"repeats": True} if key in self._repeating else {}
        ALARM.save(changes, alarm.to_json() | repeats, *key)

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
