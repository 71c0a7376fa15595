"""Reads what an output has published to a broker."""

import json
import subprocess

from historian.mqtt import BrokerOptions
from historian.mqtt.connection import Connection
from tests.support.peers import program
from tests.support.waiting import wait_until


def retained(broker, topics="#"):
    """The broker's retained messages by topic. A payload in JSON is parsed."""
    found = []
    connection = Connection(BrokerOptions(url=broker.url), on_message=found.append)
    connection.subscribe([topics], qos=0)
    connection.round_trip()
    connection.close()
    return {each.topic: _parsed(each.payload.decode()) for each in found if each.retain}


class Subscriber:
    """mosquitto_sub with a persistent session. `with` it again to get what it has missed."""

    def __init__(self, broker, path, topics):
        self._path = path
        self._command = [program("mosquitto_sub"), "-h", "127.0.0.1", "-p", str(broker.port)]
        self._command += ["-c", "-i", path.name, "-q", "1", "-t", topics, "-F", "%q\t%t\t%p"]

    def __enter__(self):

        with self._path.open("a") as output:
            subprocess.run([*self._command, "-E"], check=True, stdout=output, timeout=30)
            self._process = subprocess.Popen(self._command, stdout=output)
        return self

    def __exit__(self, *_):
        self._process.terminate()
        self._process.wait()

    def payloads(self, topic):
        """The payloads that have arrived on a topic at QoS 1."""
        lines = (line.split("\t", 2) for line in self._path.read_text().split("\n")[:-1])
        return [_parsed(payload) for qos, at, payload in lines if (qos, at) == ("1", topic)]

    def wait_for(self, topic, count=1):
        wait_until(lambda: len(self.payloads(topic)) >= count, f"{count} messages on {topic}")
        return self.payloads(topic)


def _parsed(payload):
    return json.loads(payload) if payload.startswith("{") else payload
