"""Everything that one device hands to the pipeline, stamped with its name and the time."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

from historian.model.batch import State
from historian.model.clock import Clock
from historian.model.events import Event, EventKind, Severity
from historian.model.messages import Condition, Observation, SettingsRead, SettingValue, Submit
from historian.model.samples import Poll
from historian.sdk import Alarm
from historian.sources.reading import PollReading

MEMORY_PREFIX = "adapter/"


class Sink:
    def __init__(
        self, device: str, submit: Submit, clock: Clock, states: Mapping[str, Any]
    ) -> None:
        self.device, self.submit, self.clock = device, submit, clock
        self._prefix = f"{MEMORY_PREFIX}{device}/"
        self._memory = {key: each for key, each in states.items() if key.startswith(self._prefix)}
        self._down_key = f"down/{device}"
        self._logged_down = bool(states.get(self._down_key))
        self._judged: dict[str, tuple[Alarm, bool | None]] = {}

    def observation(
        self, reading: PollReading, time_ms: int, identity: str = "", answered: bool = True
    ) -> Poll:
        if reading.group.ranges:
            reading.check_ranges()
        layout, now = reading.group.layout, self.clock.monotonic()
        poll = Observation(
            layout, time_ms, reading.values, reading.marks, now, reading.counts, identity, answered
        )
        self.submit(poll)
        return poll

    def event(
        self,
        kind: EventKind,
        subject: str,
        severity: Severity,
        message: str,
        old: str = "",
        new: str = "",
        actor: str = "collector",
    ) -> None:
        now_ms = self.clock.now_ms()
        self.submit(Event(now_ms, self.device, kind, subject, severity, message, old, new, actor))

    def link_down(self, message: str, reason: str) -> None:
        self.event("link", "down", "warning", message, "up", reason)
        self._logged_down = True
        self.submit(State(self._down_key, True))

    def link_up(self) -> None:
        """Log the end of an outage, even of one that began before a restart or a reload."""
        if self._logged_down:
            self.event("link", "up", "info", "The device answers again.", "down", "up")
            self._logged_down = False
            self.submit(State(self._down_key, None))

    def settings(self, values: Mapping[str, SettingValue], actor: str = "instrument") -> None:
        self.submit(SettingsRead(self.device, self.clock.now_ms(), values, actor))

    def condition(self, alarm: Alarm, active: bool | None, detail: str = "") -> None:
        """Pass on the state of an alarm's cause, if it is news."""
        before = self._judged.get(alarm.name)
        if before is not None and before[1] is active:
            return
        self._judged[alarm.name] = alarm, active
        message = f"{alarm.message} {detail}".strip()
        self.submit(
            Condition(
                self.device,
                alarm.name,
                active,
                message,
                alarm.severity,
                alarm.delay_seconds,
                self.clock.now_ms(),
                self.clock.monotonic(),
            )
        )

    def conditions(self, alarms: Iterable[Alarm], active: bool | None) -> None:
        for alarm in alarms:
            self.condition(alarm, active)

    def retire(self, before: Iterable[Alarm], now: Iterable[Alarm]) -> None:
        """Clear the alarms that the adapter no longer declares, since nothing will judge them."""
        if before is not now:
            kept = {alarm.name for alarm in now}
            self.conditions((alarm for alarm in before if alarm.name not in kept), False)

    def recall(self, key: str) -> Any:
        return self._memory.get(self._prefix + key)

    def remember(self, key: str, value: Any) -> None:
        text = json.dumps(value, allow_nan=False)  # Fails here, and not in the store.
        self._memory[self._prefix + key] = json.loads(text)
        self.submit(State(self._prefix + key, json.loads(text)))
