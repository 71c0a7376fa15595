"""The adapter `mqtt` in the real collector, against mosquitto."""

import json
import socket
import subprocess
import sys
import threading
import time
import tracemalloc

import pytest

from historian.mqtt import BrokerOptions
from historian.mqtt.connection import Connection, Message
from historian.sources.mqtt import Mqtt
from historian.testing import SourceBench
from tests.support.cli import historian
from tests.support.mosquitto import Mosquitto
from tests.support.plant import collecting, events, samples
from tests.support.waiting import wait_until

pytestmark = pytest.mark.slow

SITE = """site = "plant"
[devices.tank]
adapter = "mqtt"
url = "{url}"
username = "u"
password = "${{BROKER_PASSWORD}}"
points.level = {{ topic = "tank", unit = "m" }}
points.volume = {{ topic = "{meter}", key = "total", time_key = "ts", unit = "m3", counter = true }}
"""


def publish(broker, topic, payload, retain=False):
    connection = Connection(BrokerOptions(url=broker.url))
    payload = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
    connection.publish(Message(topic, payload, 1, retain))
    connection.confirm()
    connection.close()


def status(collector):
    return collector.status().devices[0]


def wait_for(collector, **wanted):
    def live():
        return {each.point: each.reason or each.value for each in collector.latest_samples("tank")}

    wait_until(lambda: live() == wanted, wanted)


def test_retained_messages_outages_restarts_and_another_meter(tmp_path, monkeypatch):
    monkeypatch.setenv("BROKER_PASSWORD", "hunter22")
    broker, path = Mosquitto(tmp_path / "broker"), tmp_path / "historian.toml"
    path.write_text(SITE.format(url=broker.url, meter="meter"))
    result = historian("read", "tank", "-c", path)
    assert result.code == 1
    assert "the connection was refused; start the broker" in " ".join(result.err.split())
    first = {"total": 100.5, "ts": round(time.time()) - 120}
    with collecting(path) as collector:
        wait_until(lambda: status(collector).state == "down")
        with broker:
            wait_until(lambda: status(collector).state == "up")
            publish(broker, "tank", 1.5, retain=True)
            publish(broker, "meter", first, retain=True)
            wait_for(collector, level=1.5, volume=100.5)
        wait_until(lambda: status(collector).state == "down")
        wait_for(collector, level=1.5, volume=100.5)
    with broker:
        publish(broker, "tank", 9, retain=True)
        publish(broker, "meter", first, retain=True)
        with collecting(path) as collector:
            wait_until(lambda: "level: a retained message was not used" in status(collector).detail)
            wait_for(collector, level=1.5, volume=100.5)
            publish(broker, "tank", b"12,5")
            publish(broker, "meter", {"total": 101.25, "ts": first["ts"] + 60})
            wait_for(collector, level="unreadable", volume=101.25)
            assert status(collector).detail == "point level: '12,5' is not a number"
            publish(broker, "other", {"total": 140, "ts": first["ts"] + 90}, retain=True)
            path.write_text(SITE.format(url=broker.url, meter="other"))
            collector.reload("ada")
            wait_for(collector, level="unreadable", volume=140)
            monkeypatch.delenv("BROKER_PASSWORD")
            shown = historian("read", "tank", "-c", path, "--format", "jsonl").jsonl()
            assert [row["value"] for row in shown] == [None, 140]
    assert [each.value for each in samples(tmp_path, "tank", "level")] == [1.5, None]
    assert [each.value for each in samples(tmp_path, "tank", "volume")] == [100.5, 101.25, 140]
    assert [each.subject for each in events(tmp_path, "link")] == ["down", "up"] * 2
    report = historian("report", "tank", "volume", "-c", path, "--format", "jsonl").jsonl()
    assert sum(row["quantity"] or 0 for row in report) == 0.75


def test_a_huge_retained_message_takes_little_memory_and_blocks_nothing(tmp_path):
    with Mosquitto(tmp_path) as broker:
        publish(broker, "t", b"1" + b" " * 20_000_000, retain=True)
        bench = SourceBench(Mqtt, {"url": broker.url, "points": {"p": {"topic": "t"}}})
        tracemalloc.start()
        try:
            with bench:
                bench.wait_until(lambda: "more than 64,000" in bench._running.status().detail)
                publish(broker, "t", 7)
                bench.wait_until(lambda: bench.samples)
            peak_bytes = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
    assert [each.value for each in bench.samples] == [7]
    assert peak_bytes < 5_000_000


def test_a_refused_subscription_is_the_cause():
    def refuse():
        with server.accept()[0] as client:
            client.recv(1000)
            client.sendall(bytes.fromhex("20020000"))
            client.sendall(b"\x90\x03" + client.recv(1000)[2:4] + b"\x80")
            client.recv(1000)

    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"mqtt://127.0.0.1:{server.getsockname()[1]}"
        threading.Thread(target=refuse, daemon=True).start()
        with SourceBench(Mqtt, {"url": url, "points": {"p": {"topic": "t"}}}) as bench:
            bench.wait_until(lambda: bench.error)
            assert bench.error == f"{url} refuses the subscription to t; allow it in the broker"


def test_paho_is_imported_only_when_the_device_runs():
    code = "import sys, historian.sources.mqtt; sys.exit('paho' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
