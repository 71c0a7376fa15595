"""One device's connection to its broker, from the subscription to the first failure.

The session is clean, so the broker queues nothing whose age could not be known. A message is read
as soon as it arrives. If that would take too much time, the connection is closed for a while.
"""

import time
from collections.abc import Callable

from historian.mqtt.connection import Connection, Message
from historian.sdk import Sink, Unavailable
from historian.sources.mqtt.messages import MessageReader
from historian.sources.mqtt.options import SensorOptions
from historian.sources.mqtt.payloads import MAX_PAYLOAD_BYTES

MAX_MESSAGES_PER_MINUTE = 60_000
"""Each kB counts as one more message, and a payload that is too large as `_OVERSIZE_MESSAGES`."""
_OVERSIZE_MESSAGES = 1000
_KEPT_BYTES = 2 * MAX_PAYLOAD_BYTES
"""A packet that was cut to this size still has a payload that is too large."""
_PAUSE_SECONDS = 20.0
"""After the process was paused for this long, the messages that wait in the socket are old."""
_WATCH_SECONDS = 0.5


class Subscription:
    def __init__(
        self, options: SensorOptions, sink: Sink, now: Callable[[], float] = time.time
    ) -> None:
        """`now` is the host's time, because the monotonic clock stops while a host sleeps."""
        self._options, self._sink, self._now = options, sink, now
        self._reader = MessageReader(options, sink)
        self._minute, self._messages = 0, 0
        self._watched_at: float | None = None
        self._was_paused = self._is_flooded = False

    def run(self) -> None:
        """Return when the source must stop. Raise `Unavailable` if the connection fails."""
        # Its id is random, so that `historian read` never ends the collector's connection.
        connection = Connection(self._options, on_message=self.receive, kept_bytes=_KEPT_BYTES)
        try:
            self._listen(connection)
        finally:
            connection.close()
        if self._is_flooded:
            self._sink.link(
                f"its topics bring more than {MAX_MESSAGES_PER_MINUTE:,} messages or kB in a "
                "minute, so the connection is closed for the rest of the minute"
            )
            self._sink.wait(60 - self._now() % 60)
            raise Unavailable("its topics brought too many messages; send them less often")

    def receive(self, message: Message) -> None:
        now, size = self._now(), len(message.payload)
        if (minute := int(now // 60)) != self._minute:
            self._minute, self._messages = minute, 0
        self._messages += _OVERSIZE_MESSAGES if size > MAX_PAYLOAD_BYTES else 1 + size // 1000
        self._is_flooded |= self._messages > MAX_MESSAGES_PER_MINUTE
        if not (self._is_flooded or self._notes_pause(now)):
            self._reader.read(message.topic, message.payload, message.retain, round(now * 1000))

    def _listen(self, connection: Connection) -> None:
        url, points = self._options.url, self._reader.points
        refused = connection.subscribe(list(points), qos=0)
        causes = {
            topic: f"{url} refuses the subscription to {topic}; allow it in the broker"
            for topic in refused
        }
        if len(refused) == len(points):
            raise Unavailable(causes[refused[0]])
        self._sink.link("")
        for topic in refused:
            for name in points[topic]:
                self._sink.skip(name, causes[topic])
        self._watched_at = self._now()
        while not (self._sink.wait(_WATCH_SECONDS) or self._is_flooded):
            if self._notes_pause(now := self._now()):
                raise Unavailable("the collector was paused, or its clock jumped; it reconnects")
            if not connection.is_open:
                raise Unavailable(f"the connection to {url} ended; check the broker and network")
            self._watched_at = now

    def _notes_pause(self, now: float) -> bool:
        self._was_paused |= now - (self._watched_at or now) > _PAUSE_SECONDS
        return self._was_paused
