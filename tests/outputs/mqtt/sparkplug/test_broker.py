"""The edge node at a real mosquitto. mosquitto_sub receives, and sparkplug-payload decodes."""

import json
import subprocess
from contextlib import ExitStack, contextmanager

import pytest

from historian.mqtt import BrokerOptions
from historian.mqtt.connection import Connection, Message
from historian.outputs.mqtt import MqttOutput
from historian.outputs.mqtt.options import MqttOptions
from historian.outputs.mqtt.sparkplug import output as module
from historian.sdk import Point, Rejected, Sample, Unavailable
from historian.testing import FakePlant, SimulatedLine, make_batch
from tests.support.cli import historian, start_historian
from tests.support.mosquitto import Mosquitto
from tests.support.peers import program
from tests.support.plant import device_table, meter, samples, write_config
from tests.support.relay import Relay
from tests.support.sparkplug import check_as_a_host, values
from tests.support.waiting import wait_until

pytestmark = pytest.mark.slow
NCMD = "spBv1.0/works/NCMD/plant"


class Host:
    """The primary host `scada`. It asserts the QoS and the retain flag of each message."""

    def __init__(self, broker, codec):
        self._broker, self._codec, self._path = broker, codec, broker.folder / "heard"
        self._heard, self._lines, self._time_ms = [], 0, 0

    @contextmanager
    def listening(self):
        command = [program("mosquitto_sub"), "-h", "127.0.0.1", "-p", str(self._broker.port)]
        command += ["-V", "5", "--retain-as-published", "-q", "1", "-F", "%t %q %r %x"]
        command += ["-t", "spBv1.0/works/#", "-T", NCMD, "-t", "ready"]
        self.publish("ready", b"1", retain=True)
        with self._path.open("a") as file, subprocess.Popen(command, stdout=file) as process:
            size = file.tell()
            try:
                wait_until(lambda: "ready" in self._path.read_text()[size:], "mosquitto_sub")
                yield self
            finally:
                process.terminate()

    def publish(self, topic, *payloads, retain=False):
        connection = Connection(BrokerOptions(url=self._broker.url))
        for payload in payloads:
            connection.publish(Message(topic, payload, 1, retain))
        connection.confirm()
        connection.close()

    def state(self, online, name="scada"):
        self._time_ms += 1
        state = json.dumps({"online": online, "timestamp": self._time_ms})
        self.publish(f"spBv1.0/STATE/{name}", state.encode(), retain=True)

    def heard(self, kind=None):
        lines = self._path.read_text().split("\n")[self._lines : -1]
        self._lines += len(lines)
        for topic, qos, retain, payload in (each.split() for each in lines if each[0] == "s"):
            _, _, its_kind, node, *device = topic.split("/")
            assert (node, qos, retain) == ("plant", "1" if its_kind == "NDEATH" else "0", "0")
            self._heard.append(self._codec.heard(its_kind, "".join(device), bytes.fromhex(payload)))
        return [each for each in self._heard if kind in (None, each.kind)]

    def wait_for(self, kind, count=1):
        wait_until(lambda: len(self.heard(kind)) >= count, f"{count} of {kind}")

    def bd_seqs(self, kind):
        return [each.bdSeq["value"] for each in self.heard(kind)]

    def levels(self, *, historical):
        return values(self.heard(), "level", historical=historical)


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path / "broker") as broker:
        yield broker


@pytest.fixture
def host(broker, codec):
    host = Host(broker, codec)
    yield host
    check_as_a_host(host.heard())


def level(time_ms, value):
    return Sample(time_ms, "tank", "level", value, "", "good", "")


OLD = make_batch(level(1000, 1.0))


@contextmanager
def edge_node(url, monkeypatch, bd_seq=None, plant=None, **keys):
    monkeypatch.setattr(module, "LIVE_SECONDS", 0.01)
    monkeypatch.setattr(module, "FIRST_RETRY_SECONDS", 0.01)
    plant = plant or FakePlant({"tank": [Point("level")]})
    plant.put(level(2000, 2.0))
    plant.remember("bdSeq", bd_seq)
    output = MqttOutput("plant", MqttOptions(url=url, format="sparkplug", group="works", **keys))
    output.start(plant)
    try:
        yield output
    finally:
        output.close()


def refusal(output):
    with pytest.raises(Unavailable) as raised:
        output.send(OLD)
    return str(raised.value), raised.value.repeat_seconds


def test_the_node_lives_only_while_its_primary_host_is_online(broker, host, monkeypatch):
    """tck-id-message-flow-edge-node-birth-publish-phid-wait, and -phid-wait-id, -phid-offline;
    tck-id-operational-behavior-edge-node-intentional-disconnect-ndeath;
    tck-id-payloads-ndeath-bdseq, tck-id-payloads-nbirth-qos, tck-id-payloads-nbirth-retain
    """
    host.state(True, name="another")
    with host.listening():
        with edge_node(broker.url, monkeypatch, 254, primary_host="scada") as output:
            assert "the broker has no message on spBv1.0/STATE/scada" in refusal(output)[0]
            host.state(True)
            host.wait_for("DBIRTH")
            output.send(OLD)
            host.state(False)
            host.wait_for("NDEATH")
            assert refusal(output) == ("waiting for the primary host scada: it is offline", 75)
            host.state(True)
            host.wait_for("DBIRTH", 2)
            with pytest.raises(Rejected, match="before 1970"):
                output.send(make_batch(level(-1, 0.0), level(1000, 1.0)))
        host.wait_for("NDEATH", 2)

    assert [each.kind for each in host.heard()] == ["NBIRTH", "DBIRTH", "DDATA", "NDEATH"] * 2
    assert host.bd_seqs("NBIRTH") == host.bd_seqs("NDEATH") == [255, 0]
    assert host.levels(historical=True) == [(1000, 1.0)] * 2


def test_a_rebirth_keeps_bd_seq_and_other_commands_do_nothing(broker, host, codec, monkeypatch):
    """tck-id-message-flow-edge-node-ncmd-subscribe;
    tck-id-operational-behavior-data-commands-rebirth-action-2, and -action-3
    """
    host.publish(NCMD, codec.command(), retain=True)
    with host.listening(), edge_node(broker.url, monkeypatch) as output:
        host.wait_for("DBIRTH")
        host.publish(NCMD, codec.command("Node Control/Reboot"), b"\xff", bytes(3_000_000))
        output.send(OLD)
        output.send(OLD)
        host.wait_for("DDATA", 2)
        assert host.bd_seqs("NBIRTH") == [0]

        host.publish(NCMD, *[codec.command()] * 50)
        host.wait_for("DBIRTH", 2)

        assert refusal(output) == ("repeating recent data after a new birth", 75)
        output.send(OLD)
        assert host.bd_seqs("NBIRTH") == [0, 0]


def test_a_batch_on_a_dead_link_does_not_count_as_sent(broker, host, monkeypatch):
    """tck-id-payloads-ndeath-will-message, and -qos, -retain"""
    monkeypatch.setattr("historian.mqtt.connection.TIMEOUT_SECONDS", 1.0)
    with (
        host.listening(),
        Relay(broker.port) as relay,
        edge_node(f"mqtt://127.0.0.1:{relay.port}", monkeypatch) as output,
    ):
        host.wait_for("DBIRTH")
        relay.swallows = True
        assert "gave no answer" in refusal(output)[0]
        host.wait_for("NBIRTH", 2)

        assert b"DDATA" in relay.swallowed
        assert (host.bd_seqs("NDEATH"), host.bd_seqs("NBIRTH")) == ([0], [0, 1])
        assert refusal(output)[1] == 75


def test_beyond_the_limit_of_repeats_the_broker_still_gets_everything(broker, host, monkeypatch):
    monkeypatch.setattr(module.Repeats, "COUNT", 1)
    host.state(True)
    with (
        host.listening(),
        Relay(broker.port) as relay,
        edge_node(f"mqtt://127.0.0.1:{relay.port}", monkeypatch, primary_host="scada") as output,
    ):
        host.wait_for("DBIRTH")
        relay.cut()  # There is nothing to repeat yet, so this does not count.
        host.wait_for("DBIRTH", 2)
        output.send(make_batch())
        relay.cut()
        host.wait_for("DBIRTH", 3)
        assert refusal(output)[1] == 75
        output.send(make_batch())
        lost = level(module._now_ms() + 1, 3.0)
        relay.swallows = True
        output._format._plant.put(lost)
        wait_until(lambda: b"DDATA" in relay.swallowed, "the current value to be lost")
        output._format._plant.put(level(lost.time_ms + 1, 4.0))
        relay.cut()
        host.wait_for("DBIRTH", 4)
        output.send(make_batch(lost))
        wait_until(lambda: host.levels(historical=True) == [(lost.time_ms, 3.0)], "the lost value")

        host.state(False)  # The host has a limit of its own.
        host.wait_for("NDEATH", 4)
        assert refusal(output)[1] == 75


def test_the_pace_of_a_backlog_grows_with_the_plants_own_rate(broker, monkeypatch):
    monkeypatch.setattr(module, "_RATE_SECONDS", 0.05)
    plant = FakePlant({"tank": [Point("level")]})

    def pace_while_polling():
        plant.put(*[level(3000, 3.0)] * 100)
        return output.rate_limit()

    with edge_node(broker.url, monkeypatch, plant=plant, backlog_rate=10) as output:
        assert output.rate_limit() == 10
        wait_until(lambda: pace_while_polling() > 110, "the pace to follow the plant")


def test_every_stored_sample_arrives_through_a_cut_an_outage_and_a_kill(tmp_path, broker, host):
    """tck-id-message-flow-edge-node-birth-publish-will-message-payload-bdSeq;
    tck-id-operational-behavior-device-ddeath
    """

    def missing():
        stored = samples(tmp_path, "tank", "level")
        good = {(s.time_ms, s.value) for s in stored if s.value}
        return good - {*host.levels(historical=False), *host.levels(historical=True)}

    def wait_for_more(count=3):
        wanted = len(samples(tmp_path, "tank")) + count
        wait_until(lambda: len(samples(tmp_path, "tank")) >= wanted, "more samples")

    with SimulatedLine([meter()]) as line, Relay(broker.port) as relay:
        output = (
            f'[outputs.scada]\ntype = "mqtt"\nurl = "mqtt://127.0.0.1:{relay.port}"\n'
            'format = "sparkplug"\ngroup = "works"\nprimary_host = "scada"\n'
        )
        path = write_config(tmp_path, line.port, device_table("tank"), output)
        host.state(True)
        with ExitStack() as first_run:
            with host.listening():
                collector = first_run.enter_context(start_historian("run", "-c", path))
                host.wait_for("DDATA", 2)
                relay.swallows = True
                wait_until(lambda: b"DDATA" in relay.swallowed, "values to be lost")
                relay.cut()
                host.wait_for("DBIRTH", 2)
            broker.kill()
            wait_for_more()
            collector.kill()
        broker.start()
        with host.listening():
            host.state(True)
            with start_historian("run", "-c", path) as collector:
                host.wait_for("DBIRTH", 3)
                wait_for_more()
                line.unplug()
                host.wait_for("DDEATH")
                collector.terminate()
                assert collector.wait(30) == 0
            host.wait_for("NDEATH", 2)

    assert not missing()
    current = [time_ms for time_ms, value in host.levels(historical=False) if value]
    assert current == sorted(current)
    first, second, third = host.bd_seqs("NBIRTH")
    assert (first, second) == (0, 1)
    assert host.bd_seqs("NDEATH") == [0, third]
    assert third > second
    events = [json.loads(text) for _, text in values(host.heard(), "Event", historical=True)]
    assert any(each["subject"] == "start" for each in events)


def test_commands_try_the_sign_in_and_publish_nothing(tmp_path, broker, host, monkeypatch):
    path = tmp_path / "historian.toml"
    path.write_text(
        'site = "plant"\n[devices.lab]\nadapter = "manual"\npoints.level = {}\n[outputs.scada]\n'
        f'type = "mqtt"\nurl = "{broker.url}"\nformat = "sparkplug"\ngroup = "works"\n'
    )
    monkeypatch.setattr("historian.outputs.replay.RETRY_SECONDS", ())
    with host.listening():
        assert historian("enter", "lab", "level", "5", "-c", path).code == 0
        assert historian("test-output", "scada", "-c", path).code == 0
        assert "only the running collector" in historian("replay", "scada", "-c", path).err

    assert not host.heard()
