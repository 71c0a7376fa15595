"""Connects the edge node to a broker.

A thread of its own keeps the connection and publishes current values, so no backlog delays them.
The collector's thread hands over the stored records. They count as sent only when the broker has
answered a later packet on the same connection, because QoS 0 has no acknowledgement.
"""

import threading
import time
from collections import defaultdict, deque
from collections.abc import Iterable
from itertools import chain
from math import inf

from historian.mqtt.connection import Connection, Message
from historian.outputs.mqtt.options import MqttOptions
from historian.outputs.mqtt.payloads import of_event
from historian.outputs.mqtt.sparkplug.hosts import PrimaryHost, RebirthRequests, Repeats
from historian.outputs.mqtt.sparkplug.node import EdgeNode
from historian.outputs.mqtt.sparkplug.payload import with_bd_seq
from historian.sdk import Batch, Output, Plant, Rejected, Sample, Unavailable

LIVE_SECONDS = 0.25
"""Current values are gathered for this long: a message costs more than many values."""
REVIEW_SECONDS = 1.0
REPEAT_SECONDS = 75.0
"""Two keep-alives, in which a dead link goes unnoticed, and a host's wait for a missing `seq`."""
FIRST_RETRY_SECONDS, LAST_RETRY_SECONDS = 0.5, 15.0
_WAIT_SECONDS = 3.0
_RATE_SECONDS = 5.0
_MAX_WAITING_POLLS = 10_000


class SparkplugOutput(Output):
    options: MqttOptions
    _thread: threading.Thread | None = None

    def start(self, plant: Plant) -> None:
        self._plant, self._node = plant, EdgeNode(plant, _now_ms)
        self._lock = threading.Lock()
        """Held while the node publishes, and to change `_born` or `_must_repeat`."""
        self._born: Connection | None = None
        self._why_not = f"still connecting to {self.options.url}"
        self._must_repeat = False
        self._has_sent = False
        """Whether a batch was published since the last repeat, so that there is one to repeat."""
        self._repeats: dict[str, Repeats] = defaultdict(Repeats)
        self._requests = RebirthRequests()
        self._polls: deque[Iterable[Sample]] = deque(maxlen=_MAX_WAITING_POLLS)
        self._plant_rate, self._counted, self._counting_since = 0.0, 0, time.monotonic()
        self._has_tried, self._woken = threading.Event(), threading.Event()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="sparkplug", daemon=True)
        self._thread.start()

    def rate_limit(self) -> float | None:
        return self.options.backlog_rate + self._plant_rate if self._thread else None

    def send(self, batch: Batch) -> None:
        samples = list(batch.samples())
        if self._thread is None:
            self._only_connect(is_replay=bool(samples) or any(each.id for each in batch.events))
            return
        possible = [each for each in samples if each.time_ms >= 0]
        events = [each for each in batch.events if each.time_ms >= 0]
        self._has_tried.wait(_WAIT_SECONDS)
        with self._lock:
            if connection := self._born:
                self._publish_live()  # The store may hold samples that are still waiting here.
            repeat_seconds, self._must_repeat = REPEAT_SECONDS * self._must_repeat, False
            if repeat_seconds or not connection:
                why = "repeating recent data after a new birth" if connection else self._why_not
                raise Unavailable(why, repeat_seconds=repeat_seconds)
            self._has_sent = True
            for event in events:
                self._node.event(event.time_ms, of_event(self.site, event))
            self._node.history(possible)
        connection.round_trip()
        if count := len(samples) - len(possible) + len(batch.events) - len(events):
            raise Rejected("Sparkplug has no times before 1970", count=count)

    def close(self) -> None:
        if self._thread:
            self._stopping.set()
            self._woken.set()
            self._thread.join(_WAIT_SECONDS)

    def _only_connect(self, *, is_replay: bool) -> None:
        """Serve a command. It may not publish, because that would disturb the running node."""
        if is_replay:
            raise Unavailable("only the running collector can publish as a Sparkplug edge node")
        Connection(self.options).close()

    def _run(self) -> None:
        wait_seconds = 0.0
        with self._plant.watch(self._polls.append):
            while not self._stopping.wait(wait_seconds):
                began = time.monotonic()
                try:
                    self._connect_and_serve()
                except Unavailable as error:
                    self._why_not = str(error)
                except Exception as error:
                    self._why_not = f"unexpected {type(error).__name__}: {error}"
                else:
                    began = -inf  # The primary host has left, and the broker works.
                self._has_tried.set()
                is_repeated = time.monotonic() - began < LAST_RETRY_SECONDS
                wait_seconds = max(FIRST_RETRY_SECONDS, wait_seconds * 2 * is_repeated)
                wait_seconds = min(wait_seconds, LAST_RETRY_SECONDS)

    def _connect_and_serve(self) -> None:
        """Use one connection until it fails, the primary host leaves, or the output is closed."""
        host = PrimaryHost(self.options.primary_host) if self.options.primary_host else None
        last = self._plant.recall("bdSeq")
        self._bd_seq = (last + 1) % 256 if isinstance(last, int) else 0
        death = Message(
            self._topic("NDEATH"), with_bd_seq(self._bd_seq, _now_ms()).SerializeToString()
        )

        def hear(message: Message) -> None:
            if host and message.topic == host.topic:
                host.hear(message.payload)
                self._woken.set()
            else:
                self._requests.hear(message.payload, is_retained=message.retain)

        connection = Connection(
            self.options,
            self.options.client_id(self.site),
            will=death,
            on_message=hear,
            on_lost=self._woken.set,
            on_connecting=lambda: self._plant.remember("bdSeq", self._bd_seq),
        )
        try:
            if refused := connection.subscribe(
                [self._topic("NCMD"), *([host.topic] if host else [])]
            ):
                raise Unavailable(
                    f"{self.options.url} refuses a subscription to {refused[0]}; "
                    "allow it in the broker's access list"
                )
            connection.round_trip()  # A retained STATE has now arrived.
            self._serve(connection, host)
            connection.publish(death)
            connection.confirm()
            connection.close()
        finally:
            connection.abort()

    def _serve(self, connection: Connection, host: PrimaryHost | None) -> None:
        def publish(kind: str, device: str, payload: bytes) -> None:
            connection.publish(Message(self._topic(kind, device), payload, qos=0))

        review_at = -inf
        try:
            while not self._stopping.is_set() and not (host and host.has_left):
                self._woken.clear()
                with self._lock:
                    connection.confirm()  # This raises if the connection has ended.
                    if host and not host.is_online:
                        self._why_not = host.absence
                    elif self._born:
                        self._publish_live()
                        if time.monotonic() >= review_at:
                            self._node.review()
                            review_at = time.monotonic() + REVIEW_SECONDS
                    else:
                        self._polls.clear()
                        self._counted, self._counting_since = 0, time.monotonic()
                        self._node.begin(publish, self._bd_seq)
                        self._born = connection
                self._has_tried.set()
                self._woken.wait(LIVE_SECONDS)
        finally:
            with self._lock:
                if self._born:
                    self._repeat("host" if host and host.has_left else "connection")
                self._born = None
                self._why_not = host.absence if host and host.has_left else self._lost()

    def _publish_live(self) -> None:
        now = time.monotonic()
        if self._requests.take(now):
            self._repeat("request")
            self._node.rebirth()
        polls = [self._polls.popleft() for _ in range(len(self._polls))]
        samples = list(chain.from_iterable(polls))
        self._node.live(samples)
        self._counted += len(samples)
        if (seconds := now - self._counting_since) >= _RATE_SECONDS:
            self._plant_rate, self._counted, self._counting_since = self._counted / seconds, 0, now

    def _repeat(self, cause: str) -> None:
        if self._has_sent and self._repeats[cause].take(time.monotonic()):
            self._must_repeat, self._has_sent = True, False

    def _lost(self) -> str:
        return f"the connection to {self.options.url} ended"

    def _topic(self, kind: str, device: str = "") -> str:
        return f"spBv1.0/{self.options.group}/{kind}/{self.site}/{device}".removesuffix("/")


def _now_ms() -> int:
    return time.time_ns() // 1_000_000
