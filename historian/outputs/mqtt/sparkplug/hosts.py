"""What host applications tell an edge node, and how often the node obeys. There is no I/O here."""

import json
from collections import deque
from math import inf

from historian.outputs.mqtt.sparkplug.payload import asks_for_rebirth

MAX_MESSAGE_BYTES = 65_536
"""A larger command or STATE is ignored without being parsed."""
REBIRTH_SECONDS = 5.0
"""The shortest time between two births that were asked for."""


class PrimaryHost:
    """The state of the primary host, as one connection has heard it."""

    def __init__(self, name: str) -> None:
        self.topic = f"spBv1.0/STATE/{name}"
        self.is_online = False
        self.has_left = False
        """Whether it went offline after it was online. That ends the connection."""
        self._name, self._time_ms = name, -inf
        self._why = f"the broker has no message on {self.topic}; start it, or correct primary_host"

    @property
    def absence(self) -> str:
        return f"waiting for the primary host {self._name}: {self._why}"

    def hear(self, payload: bytes) -> None:
        try:
            state = json.loads(payload) if len(payload) <= MAX_MESSAGE_BYTES else None
        except (ValueError, RecursionError):
            state = None
        match state:
            case {"online": bool(online), "timestamp": int(time_ms)} if time_ms >= self._time_ms:
                self.has_left |= self.is_online and not online
                self.is_online, self._time_ms, self._why = online, time_ms, "it is offline"
            case {"online": bool(), "timestamp": int()}:
                self._why = "its last STATE has an older time than the one before; check its clock"
            case _:
                self._why = "its STATE is not the JSON of Sparkplug 3.0; check its version"


class RebirthRequests:
    """Any number of requests within `REBIRTH_SECONDS` of a rebirth are answered by one more."""

    def __init__(self) -> None:
        self._is_asked = False
        self._answered_at = -inf

    def hear(self, command: bytes, *, is_retained: bool) -> None:
        """Take an NCMD. A retained one is older than the birth, and so is ignored."""
        if not (self._is_asked or is_retained or len(command) > MAX_MESSAGE_BYTES):
            self._is_asked = asks_for_rebirth(command)

    def take(self, now: float) -> bool:
        """Return whether to publish the births now."""
        if not self._is_asked or now < self._answered_at + REBIRTH_SECONDS:
            return False
        self._is_asked, self._answered_at = False, now
        return True


class Repeats:
    """Limits how often one cause repeats recent data, so that a backlog still comes to its end."""

    COUNT, SECONDS = 3, 600.0

    def __init__(self) -> None:
        self._times = deque([-inf] * self.COUNT, maxlen=self.COUNT)

    def take(self, now: float) -> bool:
        if is_allowed := now >= self._times[0] + self.SECONDS:
            self._times.append(now)
        return is_allowed
