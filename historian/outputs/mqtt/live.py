"""Keeps the broker's retained messages equal to the plant's present state, in a separate thread.

Each round publishes the differences between what should be retained and what is. A new connection
first asks what the broker has. That one rule restores a broker that has lost its messages, and
removes those of a device that is gone. Nothing here comes from the backlog.
"""

import logging
import threading
import time
from math import inf

from historian.mqtt.connection import Connection, Message
from historian.outputs.mqtt.home_assistant import BIRTH, EXPIRY_SECONDS
from historian.outputs.mqtt.options import MqttOptions
from historian.outputs.mqtt.retained import Retained
from historian.sdk import Plant, Unavailable

log = logging.getLogger(__name__)

ROUND_SECONDS = 1.0
REFRESH_SECONDS = 60.0
"""The status and the values are published again after this long, so that they do not expire."""
_SETTLED_SECONDS = 30.0
"""A shorter connection proves nothing, because two clients with one id connect in turns."""
_CPU_SHARE = 0.05
"""At a very large site the rounds are further apart, so that they use only this much of a core."""
_MAX_WAIT_SECONDS = 15.0
_LOGGED_FAILURE = 3


class Live:
    """Runs from when it is made until `stop`."""

    def __init__(self, site: str, options: MqttOptions, plant: Plant) -> None:
        self._options, self._client_id = options, options.client_id(site)
        self._wanted = Retained(site, options, plant)
        self._published: dict[str, bytes | None] = {}
        """What the broker has on each of our topics. None if it must be published again."""
        self._connection: Connection | None = None
        self._failures = 0
        self.fault = ""
        """Why the latest values are not being published."""
        self._must_repeat, self._stopping = threading.Event(), threading.Event()
        threading.Thread(target=self._run, name="mqtt latest", daemon=True).start()

    def stop(self) -> None:
        """End the connection without waiting. The broker then publishes the will, `offline`."""
        self._stopping.set()
        self._abort()

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                self._serve(self._connect())
            except Exception as error:
                self._failures += 1
                self.fault = f"the latest values are not published: {error}"
                if self._failures == _LOGGED_FAILURE and not self._stopping.is_set():
                    trace = not isinstance(error, Unavailable)
                    log.warning("The latest values are not published: %s", error, exc_info=trace)
            self._abort()
            self._wait(ROUND_SECONDS * 2.0 ** min(self._failures - 2, 9))

    def _connect(self) -> Connection:
        """Connect, and find out which of our topics have a retained message."""
        found: set[str] = set()
        will = Message(self._wanted.status_topic, b"offline", retain=True)

        def note(message: Message) -> None:
            if message.retain:
                found.add(message.topic)
            elif message[:2] in (BIRTH, will[:2]):  # The will of an old connection can come late.
                self._must_repeat.set()

        connection = Connection.newest(self._options, self._client_id, will=will, on_message=note)
        self._connection = connection
        watched = [will.topic, BIRTH[0]] if self._options.home_assistant else [will.topic]
        connection.subscribe([*watched, *self._wanted.filters], qos=0)
        connection.unsubscribe(self._wanted.filters)  # The retained messages precede this answer.
        self._published = dict.fromkeys(found - {*watched})
        return connection

    def _serve(self, connection: Connection) -> None:
        """Publish until the output stops. Raise `Unavailable` if the connection ends."""
        connected_at, used_before, refresh_at = time.monotonic(), 0.0, -inf
        while not self._stopping.is_set():
            self._wanted.read_totals()
            began, now = time.thread_time(), time.monotonic()
            if self._must_repeat.is_set():
                self._must_repeat.clear()
                self._published, refresh_at = dict.fromkeys(self._published), -inf
            self._publish_differences(connection, refresh=now >= refresh_at)
            if now >= refresh_at:
                # This follows the confirmed values, so that no old value passes as a new one.
                online = Message(self._wanted.status_topic, b"online", retain=True)
                connection.publish(online, EXPIRY_SECONDS)
                connection.confirm()
                refresh_at, self.fault = now + REFRESH_SECONDS, ""
            if now - connected_at > _SETTLED_SECONDS:
                self._failures = 0
            used = time.thread_time() - began  # One long round, such as the first, does not count.
            self._wait(max(ROUND_SECONDS, min(used, used_before) / _CPU_SHARE))
            used_before = used

    def _publish_differences(self, connection: Connection, *, refresh: bool) -> None:
        wanted = self._wanted.messages()
        for topic in self._published.keys() - wanted.keys():
            if not self._wanted.may_return(topic):
                connection.publish(Message(topic, b"", retain=True))
                del self._published[topic]
        for topic, payload in wanted.items():
            if self._published.get(topic) != payload or (refresh and not topic.endswith("/config")):
                connection.publish(Message(topic, payload, retain=True))
                self._published[topic] = payload
        connection.confirm()

    def _wait(self, seconds: float) -> None:
        self._stopping.wait(min(seconds, _MAX_WAIT_SECONDS))

    def _abort(self) -> None:
        if connection := self._connection:
            connection.abort()
