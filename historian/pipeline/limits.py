"""Which alarms a configuration has, and the judging of its `high` and `low` limits."""

from collections.abc import Iterator
from typing import NamedTuple

from historian.config.model import Config, DeviceConfig, PointConfig
from historian.model.batch import Changes
from historian.model.limits import limit_alarm_name
from historian.model.messages import OFFLINE, Condition, Observation
from historian.model.samples import Layout, Poll
from historian.model.spans import exact_sum
from historian.pipeline.alarms import Alarms

BACKLOG_PREFIX, BLOCKED_PREFIX = "backlog_", "blocked_"
"""With an output's name, the collector's alarms about that output."""
_CALM_POLLS = 1.5
_MAX_CALM_SECONDS = 60.0


class _Limit(NamedTuple):
    alarm: str
    point: str
    level: float
    clear_level: float
    sign: int
    """1 for a high limit, and -1 for a low one."""
    options: PointConfig


class Limits:
    """Made anew for each configuration."""

    def __init__(self, config: Config, alarms: Alarms) -> None:
        self._config, self._alarms = config, alarms
        self._limits = {
            name: limits for name, each in config.devices.items() if (limits := list(_limits(each)))
        }
        self._judged: dict[tuple[str, str], bool | None] = {}

    def applies_to(self, layout: Layout) -> bool:
        return any(limit.point in layout.index for limit in self._limits.get(layout.device, ()))

    def process(self, observation: Observation, poll: Poll, changes: Changes) -> Poll:
        """An uncertain value can raise an alarm, but only a good one clears it."""
        device = poll.layout.device
        for limit in self._limits.get(device, ()):
            position = poll.layout.index.get(limit.point)
            if position is None:
                continue
            value, marked = poll.values[position], position in poll.marks
            if value != value and not marked:
                continue
            stands = self._alarms.stands(device, limit.alarm, observation.monotonic, changes)
            passed = limit.sign * (value - (limit.clear_level if stands else limit.level)) > 0
            active = passed or (None if marked else False)
            key = device, limit.alarm
            if key not in self._judged or self._judged[key] is not active:
                self._judged[key] = active
                self._alarms.judge(_condition(limit, observation, active), 0.0, changes)
        return poll

    def calm_seconds(self, device: str) -> float:
        """How long a device's flag must stay down: into the second poll, so that none can flip."""
        config = self._config.devices.get(device)
        return min(_CALM_POLLS * config.interval_seconds, _MAX_CALM_SECONDS) if config else 0.0

    def why_gone(self, device: str, name: str) -> str:
        """Why nothing will judge this alarm any more; empty if something may."""
        config = self._config
        if not device:
            is_outputs = name.startswith((BACKLOG_PREFIX, BLOCKED_PREFIX))
            exists = name.partition("_")[2] in {*config.outputs, *config.broken_outputs}
            return "its output was removed" if is_outputs and not exists else ""
        if device in config.broken_devices:
            return ""
        if device not in config.devices:
            return f"its device was {'disabled' if device in config.disabled else 'removed'}"
        names = {limit.alarm for limit in self._limits.get(device, ())}
        is_review = name.removesuffix("_steps").endswith("_review")
        exists = is_review or name in names or name in _declared(config.devices[device])
        return "" if exists else "its limit or declaration was removed"


def review_alarm(device: DeviceConfig, point: str) -> str:
    """The name of the alarm about a counter's steps in doubt."""
    name = f"{point}_review"
    return f"{name}_steps" if name in _declared(device) else name


def _declared(device: DeviceConfig) -> set[str]:
    return {OFFLINE, *(alarm.name for alarm in device.make_adapter().alarms)}


def _limits(device: DeviceConfig) -> Iterator[_Limit]:
    taken: set[str] = set()
    for point, options in device.points.items():
        for side, level, sign in (("high", options.high, 1), ("low", options.low, -1)):
            if level is not None:
                taken = taken or _declared(device)
                name = limit_alarm_name(point, side, taken)
                clear_level = exact_sum(level, -sign * options.hysteresis)
                yield _Limit(name, point, level, clear_level, sign, options)


def _condition(limit: _Limit, observation: Observation, active: bool | None) -> Condition:
    poll, options = observation, limit.options
    position = poll.layout.index[limit.point]
    value, level = (
        f"{number} {poll.layout.columns[position].unit}".strip()
        for number in (f"{poll.values[position]:.7g}", f"{limit.level:.12g}")
    )
    side = "above" if limit.sign > 0 else "below"
    return Condition(
        poll.layout.device,
        limit.alarm,
        active,
        f"{limit.point} went {side} its limit of {level}, to {value}.",
        options.severity,
        options.delay_seconds,
        poll.time_ms,
        observation.monotonic,
    )
