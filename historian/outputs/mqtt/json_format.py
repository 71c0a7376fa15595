"""The format `json`: every poll and event from the store, at QoS 1."""

from itertools import groupby

import orjson

from historian.mqtt.connection import Connection, Message
from historian.sdk import Batch, Output


class JsonOutput(Output):
    def send(self, batch: Batch) -> None:
        connection = Connection(self.options)
        try:
            for (device, time_ms), poll in groupby(
                batch.samples(), lambda s: (s.device, s.time_ms)
            ):
                body = {"time": time_ms, "values": {each.point: each.value for each in poll}}
                topic = f"{self.options.topic}/{self.site}/{device}/samples"
                connection.publish(Message(topic, orjson.dumps(body)))
            connection.confirm()
        finally:
            connection.close()
