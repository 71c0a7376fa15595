"""Passes a source's values to the pipeline at a bounded rate, and works out the device's state.

The device is down while the source says so, and while none of its points has had a usable value
for its hold time. If that is true of only some points, each of them has an alarm.
"""

from collections.abc import Mapping
from functools import partial

from historian.config.alarm_names import AlarmNames
from historian.config.model import DeviceConfig, PointConfig
from historian.config.points import with_message
from historian.model.clock import Clock
from historian.model.messages import Remembered, Submit
from historian.model.quantities import format_duration
from historian.model.queries import NOT_RECEIVED
from historian.model.redact import redact, secrets_of
from historian.model.states import RECEIVED, States
from historian.model.status import DeviceStatus, LinkCounts
from historian.model.token_buckets import TokenBuckets
from historian.sdk import Alarm, Source
from historian.sources.reading import PointGroup, PollReading
from historian.sources.received.losses import Losses
from historian.sources.received.points import Arrival, ReceivedPoint
from historian.sources.sink import DeviceSink

POINT_RATE, POINT_BURST = 20, 1000
DEVICE_RATE, DEVICE_BURST = 500, 10_000
"""Values a second, and values at once. Above these, only a point's newest value waits."""
_STATE_BURST = 20
_TOO_FAST = (
    f"values come faster than {POINT_RATE} a second for a point or {DEVICE_RATE} for the device, "
    "so some are left out; send them less often"
)


class ReceivingDevice(DeviceSink):
    """Only one thread at a time may use it. Call `tick` about twice a second."""

    def __init__(
        self, config: DeviceConfig, source: Source, submit: Submit, clock: Clock, states: States
    ) -> None:
        super().__init__(config, submit, clock, states)
        self.declare(source)
        self.tidy = partial(redact, secrets=secrets_of(config.options))
        self.counts, self.losses = LinkCounts(), Losses(self.tidy)
        self.alarms = {alarm.name: alarm for alarm in source.alarms}
        # The points of a source can arrive separately, so each has a layout of its own.
        self.received = {
            point.name: ReceivedPoint(
                PointGroup(config, source, [point], config.interval_seconds),
                clock,
                RECEIVED.get(states, config.name, point.name),
            )
            for point in source.points
        }
        self._stale_alarms = {
            point: self._stale_alarm(point, name)
            for point, name in AlarmNames(source, config.points).stale.items()
        }
        self._alarm_causes: dict[str, bool | None] = {}
        self._link_cause: str | None = None
        self._cause, self._was_down = "", self._down_since_ms is not None
        self._waiting: dict[str, Arrival] = {}
        self._point_tokens = TokenBuckets(POINT_BURST, 1 / POINT_RATE)
        self._device_tokens = TokenBuckets(DEVICE_BURST, 1 / DEVICE_RATE)
        self._state_tokens = TokenBuckets(_STATE_BURST, 1.0)
        for point in self.received.values():
            if point.newest:
                self._note_states(
                    point.unknown() if point.is_expired(point.newest) else point.newest
                )
                self.submit(Remembered(point.newest))

    def lose(self, point: str, cause: str, *, is_warning: bool = True) -> None:
        self.counts.skipped += 1
        self.losses.add(point, cause, is_warning=is_warning)

    def take(self, arrivals: Mapping[str, Arrival]) -> None:
        """Store the values of one message, as far as the rate allows."""
        for name in arrivals.keys() & self._waiting.keys():
            self.lose(name, _TOO_FAST)
        self._waiting |= arrivals
        self._store([name for name in arrivals if self._may_store(name)])
        self.set_link("")

    def set_link(self, cause: str) -> None:
        is_new, self._link_cause = cause != self._link_cause, cause
        if is_new or self._cause or not self.has_answered:
            self._note_change()

    def set_alarm(self, name: str, active: bool) -> None:
        if self._alarm_causes.get(name) is not active:
            self._alarm_causes[name] = active
            self._note_change()

    def tick(self, *, is_last: bool = False) -> None:
        self._store([name for name in self._waiting if is_last or self._may_store(name)])
        self._update_state()
        if event := self.losses.take_event(self.clock.monotonic(), is_last=is_last):
            self.event("quality", "skipped", *event)

    def present_status(self) -> DeviceStatus:
        has_value = any(point.newest for point in self.received.values())
        detail = self._cause or self.losses.summary() or ("" if has_value else "no value yet")
        return self.status(detail, self.counts)

    def _may_store(self, name: str) -> bool:
        now = self.clock.monotonic()
        return self._point_tokens.take(name, now) and self._device_tokens.take("", now)

    def _store(self, names: list[str]) -> None:
        """Submit waiting values. A status applies to all values that are stored with it."""
        readings = {}
        for name in names:
            readings[name] = reading = self.received[name].reading(self._waiting.pop(name))
            self._note_states(reading)
        if self._rules:
            for reading in readings.values():
                self._rules.mark_bad(reading)
        for name, reading in readings.items():
            point = self.received[name]
            self._apply_states(reading, is_live=not point.is_expired(reading))
            point.keep(reading)
            self._explain(point, reading)
            self.submit(reading)
            self.submit(RECEIVED.message(point.state(), self.config.name, name))

    def _note_states(self, reading: PollReading) -> None:
        for flag in reading.group.flags:
            word = reading.raw(flag.point or "")
            active = None if word is None else bool(int(word) & flag.mask) != flag.inverted
            self._alarm_causes[flag.name] = active
        if self._rules:
            self._rules.note(reading)

    def _apply_states(self, reading: PollReading, *, is_live: bool) -> None:
        """Mark a value that an alarm or a state spoils. Only a live value changes an alarm."""
        for name, active in self._alarm_causes.items():
            alarm = self.alarms[name]
            if active:
                reading.mark(alarm.spoils, alarm.quality, name)
            elif active is None:
                reading.mark(alarm.spoils, "uncertain", "status_unknown")
        causes = [(flag, self._alarm_causes[flag.name]) for flag in reading.group.flags]
        causes += self._rules.apply(reading) if self._rules else ()
        for alarm, active in causes if is_live else ():
            self.condition(alarm, active)

    def _explain(self, point: ReceivedPoint, reading: PollReading) -> None:
        if reading.get(point.name) is None or reading is not point.newest:
            return
        if point.is_expired(reading):
            age = format_duration(round(self.clock.monotonic() - reading.monotonic))
            self.losses.causes[point.name] = f"its newest value was already {age} old on arrival"
        else:
            self.losses.causes.pop(point.name, None)

    def _note_change(self) -> None:
        if self._state_tokens.take("", self.clock.monotonic()):  # Otherwise the next tick does it.
            self._update_state()

    def _update_state(self) -> None:
        now, points = self.clock.monotonic(), self.received.values()
        overdue = {point.name for point in points if now > point.overdue_at}
        valid = {point.name for point in points if now <= point.valid_until}
        cause, reason = self._link_cause and self.tidy(self._link_cause), "port_error"
        if not cause and points and len(overdue) == len(points):
            holds = format_duration(max(point.hold_seconds for point in points))
            why = self.losses.summary() or "check the sensor and its connection"
            cause, reason = f"it has sent no usable value for {holds}; {why}", NOT_RECEIVED
        if cause:
            if self._offline_at is None:
                self.link_down(cause, reason)
            self._cause = cause
        elif self._link_cause == "" and (valid or not self._was_down):
            self._cause, self._was_down = "", False
            self.link_up()
        else:
            self._cause = ""
        for name in overdue:
            self._note_states(self.received[name].unknown())
        for name, alarm in self._stale_alarms.items():
            is_stale = name in overdue and not cause
            self.condition(alarm, is_stale or (False if name in valid else None))
        for name, active in self._alarm_causes.items():
            self.condition(self.alarms[name], active)

    def _stale_alarm(self, point: str, name: str) -> Alarm:
        holds = format_duration(self.received[point].hold_seconds)
        text = f"{point} has had no usable value for {holds}. `historian status` says more."
        message = with_message(self.config.points.get(point, PointConfig()).message, text)
        return Alarm(name, message, delay_seconds=self.config.offline_after_seconds)
