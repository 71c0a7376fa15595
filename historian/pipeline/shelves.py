"""Starts and ends shelves, and records one event for each start and each end.

A shelf ends at its time, or when its duration has passed on the monotonic clock, whichever is
first. So a clock that is set back cannot make it last longer.
"""

from historian.config.model import Config
from historian.model.batch import Changes
from historian.model.clock import Clock
from historian.model.events import Event
from historian.model.shelves import SHELVED, UNSHELVED, Scope, Shelf, saved_shelves
from historian.model.states import SHELF, States
from historian.model.times import format_time


class Shelves:
    def __init__(self, config: Config, states: States, clock: Clock) -> None:
        self._zone, self._clock = config.timezone, clock
        self._shelves: dict[Scope, Shelf] = {}
        self._deadlines: dict[Scope, float] = {}
        """The monotonic time at which each shelf ends."""
        self._is_collecting = False
        for shelf in saved_shelves(states):
            self._keep(shelf)

    def configure(self, config: Config, changes: Changes) -> None:
        """End the shelves of removed devices. A command that only records does not call this."""
        self._zone, self._is_collecting = config.timezone, True
        devices = {"", *config.devices, *config.disabled, *config.broken_devices}
        for scope in [scope for scope in self._shelves if scope.device not in devices]:
            self._end(scope, ", because the device was removed.", changes)

    def in_effect(self) -> list[Shelf]:
        """Return the shelves that silence alarms now. Any thread may call this."""
        now_ms = self._clock.now_ms()
        return [shelf for shelf in list(self._shelves.values()) if shelf.is_in_effect(now_ms)]

    def shelve(
        self, scope: Scope, seconds: float, actor: str, note: str, changes: Changes
    ) -> Shelf:
        """Start a shelf. It replaces any shelf of the same scope."""
        now_ms = self._clock.now_ms()
        shelf = Shelf(scope, now_ms, now_ms + round(seconds * 1000), actor, note)
        self._keep(shelf)
        SHELF.save(changes, shelf.to_json(), *scope)
        self._log(shelf, SHELVED, shelf.sentence(self._zone), actor, changes)
        return shelf

    def unshelve(self, scope: Scope, actor: str, note: str, changes: Changes) -> None:
        self._end(scope, f" by {actor}" + (f": {note}" if note else "."), changes, actor)

    def tick(self, changes: Changes) -> None:
        """End each shelf whose time has passed.

        While the collector is stopped, such a shelf waits for the next start. A person can
        then still replace it, without an end that would send its alarms.
        """
        now_ms, now = self._clock.now_ms(), self._clock.monotonic()
        for scope, shelf in list(self._shelves.items()) if self._is_collecting else ():
            if now_ms >= shelf.until_ms:
                self._end(scope, f". It was set until {shelf.end_text(self._zone)}.", changes)
            elif now >= self._deadlines[scope]:
                self._end(scope, ", because its duration has passed.", changes)
            elif not shelf.is_in_effect(now_ms):
                self._end(scope, ", because the clock was set back to before its start.", changes)

    def _keep(self, shelf: Shelf) -> None:
        left_ms = shelf.until_ms - max(self._clock.now_ms(), shelf.since_ms)
        self._shelves[shelf.scope] = shelf
        self._deadlines[shelf.scope] = self._clock.monotonic() + left_ms / 1000

    def _end(self, scope: Scope, why: str, changes: Changes, actor: str = "collector") -> None:
        shelf = self._shelves.pop(scope)
        del self._deadlines[scope]
        SHELF.save(changes, None, *scope)
        self._log(shelf, UNSHELVED, f"The shelf for {scope.text} was ended{why}", actor, changes)

    def _log(self, shelf: Shelf, new: str, message: str, actor: str, changes: Changes) -> None:
        (device, subject), end = shelf.scope, format_time(shelf.until_ms, self._zone)
        now_ms = self._clock.now_ms()
        changes.events.append(
            Event(now_ms, device, "shelf", subject, "info", message, end, new, actor)
        )
