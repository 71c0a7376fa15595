"""Reads and writes Sparkplug payloads with npm's sparkplug-payload, and checks their order."""

import json
import subprocess
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from tests.support.peers import program


class Heard(NamedTuple):
    kind: str
    device: str
    payload: dict

    @property
    def metrics(self):
        return self.payload.get("metrics", [])

    def __getattr__(self, name):
        """`heard.level` is the one metric of that name."""
        (metric,) = (each for each in self.metrics if each["name"] == name)
        return metric


class Codec:
    def __init__(self, process):
        self._process = process

    def heard(self, kind, device, payload):
        return Heard(kind, device, self._ask(decode=payload.hex()))

    def command(self, name="Node Control/Rebirth", value=True, kind="Boolean"):
        metrics = [{"name": name, "type": kind, "value": value}]
        return bytes.fromhex(self._ask(encode={"timestamp": 1, "metrics": metrics}))

    def _ask(self, **asked):
        print(json.dumps(asked), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())


@contextmanager
def running_codec():
    command = [program("node-sparkplug"), Path(__file__).with_suffix(".cjs")]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **pipes) as process:
        yield Codec(process)


def properties(metric):
    return {key: each["value"] for key, each in metric.get("properties", {}).items()}


def values(messages, name, *, historical):
    """Return the time and the value of a metric in births and data, in the order of arrival."""
    return [
        (metric["timestamp"], metric["value"])
        for message in messages
        for metric in message.metrics
        if metric["name"] == name and metric.get("isHistorical", False) == historical
    ]


def check_as_a_host(messages):
    """Assert the rules that hold for every sequence of one edge node's messages."""
    seq, bd_seq, born = None, None, {}
    orphans = set()  # Those that a later NBIRTH left with neither a birth nor a death.
    for message in messages:
        kind, device, payload = message
        if kind == "NDEATH":
            assert "seq" not in payload, "tck-id-payloads-ndeath-seq"
            seq, born, orphans = None, {}, set()
            continue
        assert payload["timestamp"], f"tck-id-payloads-{kind.lower()}-timestamp"
        if kind == "NBIRTH":
            if message.bdSeq["value"] == bd_seq:
                orphans |= born.keys()
            seq, born, declared, bd_seq = -1, {}, {}, message.bdSeq["value"]
        assert seq is not None, "tck-id-payloads-ddata-order"
        seq = (seq + 1) % 256
        assert payload["seq"] == seq, "tck-id-payloads-sequence-num-incrementing"
        names = {metric["name"] for metric in message.metrics}
        if kind.endswith("BIRTH"):
            assert declared.setdefault(device, names) == names, (
                "tck-id-operational-behavior-data-publish-dbirth"
            )
            born[device] = names
            orphans.discard(device)
        assert device in born, "tck-id-payloads-ddata-order"
        assert names <= born[device], "tck-id-operational-behavior-data-publish-dbirth"
        times = [each["timestamp"] for each in message.metrics if not each.get("isHistorical")]
        assert times == sorted(times), "tck-id-operational-behavior-data-publish-dbirth-order"
        if kind == "DDEATH":
            del born[device]
    assert not orphans, "tck-id-operational-behavior-device-ddeath"
