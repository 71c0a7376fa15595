"""Decides how long a message waits for more events, so that one fault gives one message."""

from historian.config.model import Config
from historian.model.events import Event
from historian.model.messages import OFFLINE
from historian.outputs.notifying.memory import Waiting

MAX_EXTRA_SECONDS = 25.0
"""Events that keep coming delay a message by at most this time, in addition to `gather`."""


class Gathering:
    def __init__(self, gather_seconds: float) -> None:
        self._gather_seconds = gather_seconds
        self._links: dict[str, Event] = {}
        """The newest `link` event of each device."""
        self._offline: set[str] = set()

    def read(self, event: Event) -> None:
        if event.kind == "link":
            self._links[event.device] = event
        elif (event.kind, event.subject) == ("alarm", OFFLINE):
            (self._offline.discard if event.new == "clear" else self._offline.add)(event.device)

    def is_complete(self, message: Waiting, config: Config, now: float, now_ms: int) -> bool:
        """Return whether to send a message now. `now` is the monotonic time."""
        seconds_left = message.first_added_at + self._gather_seconds + MAX_EXTRA_SECONDS - now
        if not self._gather_seconds or seconds_left <= 0:
            return True
        if now < message.last_added_at + self._gather_seconds:
            return False
        return not self._line_is_changing(message, config, now_ms + seconds_left * 1000)

    def _line_is_changing(self, message: Waiting, config: Config, until_ms: float) -> bool:
        """Return whether the message is only about `offline`, and more of a bus will soon follow.

        The devices of a bus are polled one after the other, so they do not fail at the same time.
        """
        alarms = message.news.notices
        if any(name != OFFLINE for _, name in alarms):
            return False
        devices = config.modbus_devices
        buses = {devices[name].location["bus"] for name, _ in alarms if name in devices}
        for name, link in self._links.items():
            if name in devices and devices[name].location["bus"] in buses:
                if link.subject == "up" and name in self._offline:
                    return True
                offline_ms = link.time_ms + devices[name].offline_after_seconds * 1000
                is_soon = message.news.since_ms <= offline_ms <= until_ms
                if link.subject == "down" and name not in self._offline and is_soon:
                    return True
        return False
