"""The format `json` against mosquitto: the stored records, the retained messages, the commands."""

import json
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from datetime import datetime

import pytest

from historian.config.load import load_config
from historian.control.client import perform
from historian.model.times import format_time
from historian.mqtt import BrokerOptions
from historian.mqtt.connection import Connection, Message
from historian.outputs import forwarder
from historian.outputs.mqtt import MqttOutput, live, payloads, retained
from historian.outputs.mqtt.options import MqttOptions
from historian.sdk import Event, Point, Sample
from historian.testing import FakePlant, SimulatedLine, make_batch
from tests.support.cli import historian, start_historian
from tests.support.configs import parsed, plant, refusal
from tests.support.mosquitto import Mosquitto
from tests.support.mqtt_readers import Subscriber
from tests.support.mqtt_readers import retained as retained_by
from tests.support.peers import program
from tests.support.plant import (
    collecting,
    device_table,
    events,
    meter,
    samples,
    wait_for_more,
    write_config,
)
from tests.support.waiting import wait_until

T0 = 1_700_000_000_000
LAB = '[devices.lab]\nadapter = "manual"\npoints.well = { unit = "m3", counter = true }\n'
OUTPUT = '\n[outputs.broker]\ntype = "mqtt"\nurl = "mqtt://broker"\n'


@pytest.fixture
def quickly(monkeypatch):
    monkeypatch.setattr(live, "ROUND_SECONDS", 0.02)
    monkeypatch.setattr(retained, "TOTALS_SECONDS", 0.02)
    monkeypatch.setattr(forwarder, "GATHER_SECONDS", 0.02)


@pytest.fixture
def broker(tmp_path, quickly):
    with Mosquitto(tmp_path / "broker") as started:
        yield started


def good(point, value, unit="", time_ms=T0, device="tank"):
    return Sample(time_ms, device, point, value, unit, "good", "")


def wait_for_retained(broker, topic, condition):
    def matching():
        found = retained_by(broker)
        return condition(found.get(topic)) and found

    return wait_until(matching, topic)


def has_values(**values):
    return lambda body: body and body["values"] == values


@pytest.mark.slow
def test_polls_and_events_arrive_exactly_at_qos_1_and_are_not_retained(broker, tmp_path):
    batch = make_batch(
        good("flow", 0.1 + 0.2, "m³/h"),
        good("count", float(2**63)),
        Sample(T0, "tank", "level", None, "m", "bad", "timeout"),
        Sample(T0, "tank", "ph", 7.0, "", "uncertain", "calibrating"),
        good("flow", 5e-324, "L/s", T0 + 1),
        Event(T0, "tank", "setting", "serial", "warning", 'a "b"\n\0é', "1", str(2**64 - 1), id=7),
        Event(T0, "", "collector", "start", "info", "Started"),
    )
    output = MqttOutput("north", MqttOptions(url=broker.url, topic="werk 1/zähler"))
    with Subscriber(broker, tmp_path / "reader", "#") as reader:
        output.send(batch)
        output.close()
        first, second = reader.wait_for("werk 1/zähler/north/tank/samples", 2)
    assert first == {
        "time": "2023-11-14T22:13:20.000Z",
        "values": {"flow": 0.30000000000000004, "count": 2**63, "level": None, "ph": 7},
        "units": {"flow": "m³/h", "level": "m"},
        "quality": {"level": "bad", "ph": "uncertain"},
        "reasons": {"level": "timeout", "ph": "calibrating"},
    }
    assert (second["values"], second["units"]) == ({"flow": 5e-324}, {"flow": "L/s"})
    assert reader.payloads("werk 1/zähler/north/tank/events") == [
        {"site": "north", "id": 7, "time": "2023-11-14T22:13:20.000Z", "device": "tank"}
        | {"kind": "setting", "subject": "serial", "severity": "warning", "message": 'a "b"\n\0é'}
        | {"old": "1", "new": "18446744073709551615", "actor": "collector"}
    ]
    assert reader.payloads("werk 1/zähler/north/events")[0]["subject"] == "start"
    assert retained_by(broker) == {}


def test_a_value_and_its_correction_at_the_same_time_are_two_messages():
    first, other, correction = good("a", 1), good("b", 2), good("a", 3)
    elsewhere = good("b", 4, device="well")
    grouped = list(payloads.polls([first, other, correction, elsewhere]))
    assert grouped == [[first, other], [correction], [elsewhere]]


def test_the_latest_message_gives_the_time_of_each_older_value():
    body = json.loads(payloads.of_samples([good("slow", 1, time_ms=0), good("fast", 2)]))
    assert body["time"] == "2023-11-14T22:13:20.000Z"
    assert body["times"] == {"slow": "1970-01-01T00:00:00.000Z"}


@pytest.mark.slow
def test_the_retained_messages_follow_the_plant(broker):
    devices = {
        "tank": [Point("level", unit="m"), Point("used", counter=True)],
        "well": [Point("a")],
    }
    fake, latest = FakePlant(devices), "historian/north/tank/latest"
    options = MqttOptions(url=broker.url, home_assistant=True)
    output = MqttOutput("north", options)
    fake.put(good("level", 2.0), good("used", 9000.0))
    fake.put_total("tank", "used", 12.5)
    output.start(fake)
    try:
        before = wait_for_retained(broker, "historian/north/tank/totals", has_values(used=12.5))
        assert before[latest]["values"] == {"level": 2, "used": 9000}
        wait_for_retained(broker, "historian/north/status", lambda status: status == "online")
        output.send(make_batch(good("level", 1.0, time_ms=T0 - 5000)))
        assert retained_by(broker)[latest] == before[latest]

        broker.kill()
        broker.start()
        everything = before | {"historian/north/status": "online"}
        wait_until(lambda: retained_by(broker) == everything, "the restored messages")

        sensor = next(topic for topic in before if "/tank-level-" in topic)
        got = []
        home_assistant = Connection(BrokerOptions(url=broker.url), on_message=got.append)
        home_assistant.subscribe([sensor])
        home_assistant.publish(Message("homeassistant/status", b"online"))
        wait_until(lambda: any(not each.retain for each in got), "a new announcement")
        home_assistant.close()

        fake.put(Sample(T0, "tank", "used", None, "", "bad", "stale"))
        found = wait_for_retained(broker, "historian/north/tank/totals", has_values(used=None))
        assert found[latest]["values"] == {"level": 2, "used": None}
        assert found[latest]["reasons"] == {"used": "stale"}
    finally:
        output.close()
    wait_for_retained(broker, "historian/north/status", lambda status: status == "offline")

    # While the collector was stopped, a device was removed. The other's points are not yet known.
    fake, output = FakePlant({"tank": []}), MqttOutput("north", options)
    output.start(fake)
    try:
        found = wait_for_retained(broker, "historian/north/status", lambda body: body == "online")
        assert not [topic for topic in found if "well" in topic]
        assert len([topic for topic in found if "/tank-" in topic]) == 2
        assert found["historian/north/tank/totals"]["values"] == {}
        fake.reload({"tank": [Point("level", unit="m")]})
        fake.put(good("level", 3.0))
        found = wait_for_retained(broker, latest, has_values(level=3))
        assert found.keys() == {sensor, latest, "historian/north/status"}
    finally:
        output.close()


@pytest.mark.slow
def test_what_the_broker_forbids_is_in_the_status_and_waits_on_disk(tmp_path, quickly):
    acl, path = tmp_path / "acl", tmp_path / "historian.toml"
    acl.write_text("topic write historian/north/events\ntopic write historian/north/lab/events\n")
    with Mosquitto(tmp_path / "broker", f"allow_anonymous true\nacl_file {acl}") as broker:
        path.write_text(f'site = "north"\n{LAB}{OUTPUT.replace("mqtt://broker", broker.url)}')
        with collecting(path) as collector:

            def wait_for_error(words):
                wait_until(lambda: words in collector.status().outputs[0].error, words)

            wait_for_error(f"the latest values are not published: {broker.url} refused a message")
            perform(load_config(path), "enter", device="lab", point="well", value="7")
            wait_for_error("north/lab/samples (Not authorized); allow that topic")
            with Subscriber(broker, tmp_path / "reader", "#") as reader:
                acl.write_text("topic readwrite historian/north/#\n")
                broker.process.send_signal(signal.SIGHUP)
                assert reader.wait_for("historian/north/lab/samples")[0]["values"] == {"well": 7}
            wait_until(lambda: not collector.status().outputs[0].error)


@pytest.mark.slow
def test_the_status_is_repeated_and_expires_if_no_will_is_published(broker, monkeypatch):
    monkeypatch.setattr(live, "REFRESH_SECONDS", 0.05)
    output = MqttOutput("north", MqttOptions(url=broker.url))
    output.start(FakePlant({"tank": []}))
    command = [program("mosquitto_sub"), "-V", "5", "-h", "127.0.0.1", "-p", str(broker.port)]
    command += ["-t", "#", "-R", "-C", "4", "-F", "%t %E"]
    try:
        got = subprocess.check_output(command, text=True, timeout=30)
    finally:
        output.close()
    topics, seconds = zip(*(line.split(" ") for line in sorted(got.splitlines())), strict=True)
    assert topics == ("historian/north/status",) * 2 + ("historian/north/tank/latest",) * 2
    assert 290 < int(seconds[0]) <= 300


@pytest.mark.slow
def test_a_collector_with_entries_a_reload_and_the_commands(broker, tmp_path):
    path, latest = tmp_path / "historian.toml", "historian/north/lab/latest"
    head = f'site = "north"\n{OUTPUT.replace("mqtt://broker", broker.url)}home_assistant = true\n'
    path.write_text(head + LAB)
    config = load_config(path)

    def enter(value, hours_ago):
        at = format_time(int(time.time() - 3600 * hours_ago) * 1000, config.timezone)
        perform(config, "enter", device="lab", point="well", value=value, at=at)

    enter("100", 9)  # This is before the output's start, so only `replay` sends it.
    topic = "historian/north/lab/samples"
    with Subscriber(broker, tmp_path / "reader", "#") as reader, collecting(path) as collector:
        totals = "historian/north/lab/totals"
        wait_for_retained(broker, totals, has_values(well=0))
        enter("130.5", 1)
        enter("110", 5)
        sent = [each["values"].get("well") for each in reader.wait_for(topic, 2)]
        assert 100 not in sent
        # Home Assistant is not given the past, but only what comes after the total began.
        now = ["--at", datetime.now().astimezone().isoformat(timespec="milliseconds"), "-c", path]
        assert historian("adjust", "lab", "well", "--quantity=2.5", "--note=Leak", *now).code == 0
        found = wait_for_retained(broker, totals, has_values(well=2.5))
        assert found[latest]["values"] == {"well": 130.5}

        tried = historian("test-output", "broker", "-c", path)
        assert tried.code == 0
        assert f"{broker.url}: it accepted a test event" in " ".join(tried.out.split())
        assert historian("replay", "broker", "-c", path).code == 0
        wait_until(lambda: any(p["values"].get("well") == 100 for p in reader.payloads(topic)))
        assert retained_by(broker)[latest] == found[latest]
        assert set(reader.wait_for("historian/north/status")) == {"online"}

        path.write_text(head + LAB.replace("lab", "field"))
        collector.reload("test")
        found = wait_for_retained(broker, "historian/north/field/latest", has_values())
        assert not [topic for topic in found if "lab" in topic]
    wait_for_retained(broker, "historian/north/status", lambda status: status == "offline")


@pytest.mark.slow
def test_an_outage_of_the_broker_and_a_kill_lose_nothing(tmp_path, quickly):
    settings, topic = "allow_anonymous true\npersistence true", "historian/plant/tank/samples"
    with Mosquitto(tmp_path / "broker", settings) as broker, SimulatedLine([meter()]) as line:
        table = OUTPUT.replace("mqtt://broker", broker.url)
        path = write_config(tmp_path, line.port, device_table("tank", interval="20ms"), table)
        reader = Subscriber(broker, tmp_path / "reader", "#")
        with ExitStack() as first_run:
            with reader:
                first_run.enter_context(collecting(path))
                reader.wait_for(topic)
                reader.wait_for("historian/plant/status")
            broker.stop()
            wait_until(lambda: any(each.new == "failing" for each in events(tmp_path)))
            broker.start()
            with reader:
                wait_until(lambda: any(each.new == "sending" for each in events(tmp_path)))
                wait_for_retained(broker, "historian/plant/status", lambda body: body == "online")
        with start_historian("run", "-c", path) as process:
            wait_for_more(tmp_path, "tank", 3)
            wait_for_retained(broker, "historian/plant/status", lambda body: body == "online")
            process.send_signal(signal.SIGKILL)
        wait_for_retained(broker, "historian/plant/status", lambda status: status == "offline")
        with collecting(path):
            pass
        stored = {each.time_ms for each in samples(tmp_path, "tank")}
        with reader:

            def times_ms():
                times = (datetime.fromisoformat(each["time"]) for each in reader.payloads(topic))
                return {round(each.timestamp() * 1000) for each in times}

            def ids():
                topics = "historian/plant/events", "historian/plant/tank/events"
                return {event["id"] for each in topics for event in reader.payloads(each)}

            wait_until(lambda: times_ms() == stored, "every stored poll")
            wait_until(lambda: ids() == {each.id for each in events(tmp_path)}, "every event")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        *((f'topic = "{each}"', "without + or #") for each in ("a/+", "#", "", "/a", "a\\u0000")),
        ('topic = "$SYS"', "belongs to the broker"),
        (f'topic = "{"a" * 201}"', "over the limit of 200"),
        ('format = "sparkplug"\nhome_assistant = true', 'only for format = "json"'),
        (OUTPUT.replace("outputs.broker", "outputs.again"), "the output broker already publishes"),
    ],
)
def test_a_topic_that_cannot_work_is_refused(keys, words):
    assert words in refusal(plant() + OUTPUT + keys)


@pytest.mark.parametrize("site", ["a/b", "a+", "#", "$a", "a\\u0000"])
def test_no_site_can_change_the_levels_of_a_topic(site):
    assert "a name is a letter" in refusal(f'site = "{site}"\n{OUTPUT}')


def test_it_starts_now_unless_told():
    assert parsed(plant() + OUTPUT).outputs["broker"].starts_now
    assert not parsed(plant() + OUTPUT + 'start = "beginning"').outputs["broker"].starts_now


@pytest.mark.slow
def test_paho_is_not_imported_by_check_or_by_a_collector_without_the_output(tmp_path):
    for name, table in ("with", OUTPUT), ("without", ""):
        (tmp_path / f"{name}.toml").write_text(f'site = "north"\n{LAB}{table}')
    code = (
        "import sys; from historian.config.load import load_config\n"
        "from historian.service import serving; load_config('with.toml')\n"
        "with serving(load_config('without.toml')): print(*sys.modules)"
    )
    names = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).split()
    assert "historian.outputs.mqtt.options" in names
    assert not [name for name in names if name.startswith(("paho", "google.protobuf"))]
