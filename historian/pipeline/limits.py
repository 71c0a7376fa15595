"""Checks values against their `high` and `low` limits, and passes the results to `Alarms`.

It also knows which alarms a configuration has, so that an alarm whose limit, device or output was
removed does not stay active.
"""

from collections.abc import Iterator
from typing import NamedTuple

from historian.config.layouts import holds_of
from historian.config.model import Config, DeviceConfig, PointConfig
from historian.config.points import state_rules, with_message
from historian.model.alarms import BACKLOG_PREFIX, BLOCKED_PREFIX
from historian.model.batch import Changes
from historian.model.codes import state_text
from historian.model.limits import limit_alarm_name
from historian.model.messages import OFFLINE, Condition, Observation
from historian.model.samples import Layout, Poll
from historian.model.spans import exact_sum
from historian.pipeline.alarms import Alarms
from historian.sdk import Point

STATEMENT_PREFIX = "statement_"
_CLEAR_DELAY_POLLS = 1.5
_MAX_CLEAR_DELAY_SECONDS = 60.0


class Limit(NamedTuple):
    alarm: str
    point: str
    level: float
    clear_level: float
    sign: int
    """This is 1 for a high limit, and -1 for a low limit."""
    options: PointConfig
    declared: Point | None

    def is_exceeded(self, value: float, is_active: bool) -> bool:
        """Return whether a value is beyond the limit. Hysteresis applies to an active alarm."""
        return self.sign * (value - (self.clear_level if is_active else self.level)) > 0

    def message(self, value: float, unit: str) -> str:
        text, level = f"{value:.7g} {unit}".strip(), f"{self.level:.12g} {unit}".strip()
        point = self.declared
        if point and (state := state_text(value, point.states, point.flags)):
            text += f" ({state})"
        side = "above" if self.sign > 0 else "below"
        sentence = f"{self.point} went {side} its limit of {level}, to {text}."
        return with_message(self.options.message, sentence)


class LimitAlarms:
    """The alarm limits of one configuration. A reload creates a new instance."""

    def __init__(self, config: Config, alarms: Alarms) -> None:
        self._config, self._alarms = config, alarms
        self._limits = {
            name: limits
            for name, each in config.devices.items()
            if (limits := list(limits_of(each)))
        }
        self._last_results: dict[tuple[str, str], bool | None] = {}

    def applies_to(self, layout: Layout) -> bool:
        return any(limit.point in layout.index for limit in self._limits.get(layout.device, ()))

    def process(self, observation: Observation, poll: Poll, changes: Changes) -> Poll:
        """Check the limits. An uncertain value can raise an alarm, but it cannot clear one."""
        device = poll.layout.device
        for limit in self._limits.get(device, ()):
            position = poll.layout.index.get(limit.point)
            if position is None:
                continue
            value, marked = poll.values[position], position in poll.marks
            if value != value and not marked:
                continue
            was_active = self._alarms.is_active(device, limit.alarm, observation.monotonic, changes)
            active = limit.is_exceeded(value, was_active) or (None if marked else False)
            key = device, limit.alarm
            if key not in self._last_results or self._last_results[key] is not active:
                self._last_results[key] = active
                self._alarms.update(_condition(limit, observation, active), 0.0, changes)
        return poll

    def clear_delay_seconds(self, device: str) -> float:
        """Return how long a flag of a device must be off before its alarm is cleared.

        The time is longer than one interval, so a flag that changes at every poll gives one alarm.
        """
        config = self._config.devices.get(device)
        return (
            min(_CLEAR_DELAY_POLLS * config.interval_seconds, _MAX_CLEAR_DELAY_SECONDS)
            if config
            else 0.0
        )

    def why_obsolete(self, device: str, name: str) -> str:
        """Return why the configuration does not have this alarm, or "" if it may have it."""
        config = self._config
        if not device and name.startswith(STATEMENT_PREFIX):
            statement = config.statements.get(name.removeprefix(STATEMENT_PREFIX))
            return "" if statement and statement.every else "its statement is no longer scheduled"
        if not device:
            is_about_output = name.startswith((BACKLOG_PREFIX, BLOCKED_PREFIX))
            exists = name.partition("_")[2] in {*config.outputs, *config.broken_outputs}
            return "its output was removed" if is_about_output and not exists else ""
        if device in config.broken_devices:
            return ""
        if device not in config.devices:
            return f"its device was {'disabled' if device in config.disabled else 'removed'}"
        names = {limit.alarm for limit in self._limits.get(device, ())}
        names.update(due_alarms(config.devices[device]).values())
        is_review = name.removesuffix("_steps").endswith("_review")
        if is_review or name in names or name in _declared(config.devices[device]):
            return ""
        if name.removesuffix("_limit").endswith("_due"):
            return "its point or its `holds` was removed, or nothing else defines it"
        return "its limit was removed, or neither alarm_on nor the adapter defines it"


def review_alarm(device: DeviceConfig, point: str) -> str:
    """Return the name of the alarm for the doubtful steps of a counter."""
    name = f"{point}_review"
    return f"{name}_steps" if name in _declared(device) else name


def due_alarms(device: DeviceConfig) -> dict[str, str]:
    """Return, for each manual point with `holds`, the name of the alarm that asks for a value."""
    points = [point for point, seconds in holds_of(device).items() if seconds]
    taken = _declared(device) if points else ()
    return {point: limit_alarm_name(point, "due", taken) for point in points}


def _declared(device: DeviceConfig) -> set[str]:
    adapter = device.make_adapter()
    rules = state_rules(device.points_of(adapter), device.points)
    alarms = [*adapter.alarms, *(rule.alarm for rule in rules if rule.raises_alarm)]
    return {OFFLINE, *(alarm.name for alarm in alarms)}


def limits_of(device: DeviceConfig) -> Iterator[Limit]:
    if all(each.high is None and each.low is None for each in device.points.values()):
        return
    taken = _declared(device)
    points = {point.name: point for point in device.points_of(device.make_adapter())}
    for point, options in device.points.items():
        for side, level, sign in (("high", options.high, 1), ("low", options.low, -1)):
            if level is not None:
                name = limit_alarm_name(point, side, taken)
                clear_level = exact_sum(level, -sign * options.hysteresis)
                yield Limit(name, point, level, clear_level, sign, options, points.get(point))


def _condition(limit: Limit, observation: Observation, active: bool | None) -> Condition:
    poll, options = observation, limit.options
    position = poll.layout.index[limit.point]
    return Condition(
        poll.layout.device,
        limit.alarm,
        active,
        limit.message(poll.values[position], poll.layout.columns[position].unit),
        options.severity,
        options.delay_seconds,
        poll.time_ms,
        observation.monotonic,
    )
