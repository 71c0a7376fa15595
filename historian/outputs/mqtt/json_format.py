"""The format `json`: every poll and event from the store, at QoS 1.

The stored records have a connection of their own, which has no will and retains nothing. So a
backlog never delays or overwrites a latest value, and `replay` never disturbs a running collector.
"""

from collections.abc import Iterator

from historian.mqtt.connection import Connection, Message
from historian.outputs.mqtt import payloads
from historian.outputs.mqtt.live import Live
from historian.outputs.mqtt.options import MqttOptions
from historian.sdk import Batch, Output, Plant


class JsonOutput(Output):
    options: MqttOptions
    _connection: Connection | None = None
    _live: Live | None = None

    def start(self, plant: Plant) -> None:
        self._live = Live(self.site, self.options, plant)

    def fault(self) -> str:
        return self._live.fault if self._live else ""

    def send(self, batch: Batch) -> None:
        if not (self._connection and self._connection.is_open):
            self._connection = Connection.newest(self.options)
        for message in self._messages(batch):
            self._connection.publish(message)
        self._connection.confirm()

    def close(self) -> None:
        if self._live:
            self._live.stop()
        if self._connection:
            self._connection.close()

    def _messages(self, batch: Batch) -> Iterator[Message]:
        root = f"{self.options.topic}/{self.site}"
        for event in batch.events:
            topic = f"{root}/{event.device}/events" if event.device else f"{root}/events"
            yield Message(topic, payloads.of_event(self.site, event))
        for poll in payloads.polls(batch.samples()):
            yield Message(f"{root}/{poll[0].device}/samples", payloads.of_samples(poll))
