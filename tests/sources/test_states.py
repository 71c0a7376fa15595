"""States and flags, from the configuration through a device to its alarms and the commands."""

from dataclasses import dataclass

import pytest

from historian.collector.plant import CollectorPlant
from historian.config.model import PointConfig
from historian.config.points import own_messages
from historian.sdk import Adapter, Alarm, Point, Register
from historian.testing import Bench, SimulatedLine
from tests.support.cli import historian
from tests.support.configs import plugin_installer
from tests.support.plant import collecting, events, meter, wait_for_more, write_config
from tests.support.waiting import wait_until

STATUS = {"flags": {"3": "Empty pipe"}, "spoils": {"Empty pipe": ["flow"]}}


class Pump(Adapter):
    sdk_version = 1
    points = (
        Point("mode", Register(0), invalid=(99,), states={0: "stopped", 8: "fault"}),
        Point("status", Register(1), invalid=(99,)),
        Point("flow", Register(2)),
    )
    alarms = (Alarm("hot", "It is hot.", point="status", mask=1),)


def pump(adapter=Pump, **points):
    """Return a bench, and a function that sets the mode and the status, and then polls."""
    simulator = meter(words={0: 0, 1: 0, 2: 42})
    bench = Bench(adapter, simulator, {"points": points})

    def poll(mode=0, status=0):
        simulator.put(Register(0), mode)
        simulator.put(Register(1), status)
        return bench.poll()

    return bench, poll


def test_an_alarm_follows_every_code_of_its_name_and_ignores_bad_values():
    bench, poll = pump(mode={"states": {"9": "fault"}, "alarm_on": "fault", "valid": [0, 20]})
    seen = [poll(mode) and "mode_fault" in bench.alarms for mode in (99, 8, 9, 99, 21, 7, 21)]
    assert seen == [False, True, True, True, True, False, False]


def test_alarm_on_accepts_the_name_of_an_adapters_one_bit_alarm():
    bench, poll = pump(status={"alarm_on": ["hot"]})
    poll(status=3)
    assert bench.alarms == {"hot", "status_hot"}


def test_spoils_marks_other_points_without_an_alarm():
    bench, poll = pump(status=STATUS)
    assert [poll(status=each)["flow"][3:] for each in (99, 0, 10)] == [
        (42, "", "uncertain", "status_unknown"),
        (42, "", "good", ""),
        (None, "", "bad", "status_empty_pipe"),
    ]
    assert bench.alarms == set()


def test_a_value_that_a_flag_makes_bad_raises_no_alarm():
    status = STATUS | {"spoils": {"Empty pipe": ["mode"]}}
    bench, poll = pump(mode={"alarm_on": ["fault"]}, status=status)
    poll(mode=8, status=8)
    assert bench.alarms == set()


def test_a_status_that_another_flag_makes_bad_is_unknown():
    status = STATUS | {"spoils": {"Empty pipe": ["mode"]}}
    _, poll = pump(mode={"spoils": {"fault": ["flow"]}}, status=status)
    assert [poll(status=each)["flow"].reason for each in (8, 0)] == ["status_unknown", ""]


def test_a_status_with_its_own_interval_is_read_before_the_points_that_it_affects():
    class Slow(Pump):
        points = (Point("flow", Register(2)), Point("status", Register(1), interval_seconds=60))

    _, poll = pump(Slow, status=STATUS)
    assert poll()["flow"].quality == "good"


def test_the_keys_follow_an_adapter_that_replaces_its_points():
    class Replacing(Pump):
        def connect(self, device):
            self.points = (Point("mode", Register(0), states={5: "fault"}),)
            self.alarms = ()

    bench, poll = pump(Replacing, mode={"alarm_on": ["fault"]})
    assert [poll(mode) and set(bench.alarms) for mode in (8, 5)] == [set(), {"mode_fault"}]


def test_an_older_plugins_own_attribute_of_a_point_is_not_taken_for_names():
    @dataclass(frozen=True)
    class Own(Point):
        flags: int = 0

    class Older(Pump):
        points = (Own("status", Register(1), flags=7),)

    bench, poll = pump(Older, status={"flags": {"1": "low"}, "alarm_on": ["low"]})
    poll(status=2)
    assert (bench.alarms, bench.adapter.points[0].flags) == ({"status_low"}, 7)


RADIO = """
    sinks = []
    class Plugin(Source):
        sdk_version = 2
        points = (Point("volume", unit="m3", counter=True), Point("status"), Point("mode"))
        alarms = (Alarm("hot", "It is hot.", point="status", mask=1),)
        def run(self, sink):
            sinks.append(sink)
            sink.wait()
"""
RADIO_TABLE = """
[devices.radio]
adapter = "radio"
[devices.radio.points.status]
flags = { 3 = "empty_pipe" }
spoils.empty_pipe = ["volume"]
alarm_on = ["empty_pipe"]
message = "Call the site."
severity = "critical"
[devices.radio.points.mode]
states = { 0 = "=1+1", 1 = "running", 2 = "fault" }
alarm_on = ["fault"]
"""


@pytest.fixture
def radio(tmp_path):
    with plugin_installer(tmp_path) as install:
        yield __import__(install("radio", RADIO))


def record(path, radio, *rows):
    """Run a collector, and give it these values, one second apart."""
    radio.sinks.clear()
    with collecting(path) as collector:
        wait_until(lambda: radio.sinks)
        start_ms = collector.clock.now_ms() - 1000 * len(rows)
        for number, row in enumerate(rows):
            radio.sinks[-1].record(row, start_ms + 1000 * number)


def rows(path, *arguments):
    return historian(*arguments, "-c", path, "--format", "jsonl").jsonl()


def test_a_counter_that_a_flag_makes_bad_loses_nothing(tmp_path, radio):
    path = write_config(tmp_path, "/dev/ttyS9", RADIO_TABLE)
    record(
        path,
        radio,
        {"volume": 100, "status": 0},
        {"volume": 101, "status": None},
        {"volume": 102, "status": 8},
        {"volume": 103},
        {"volume": 104, "status": 0},
        {"volume": 105},
    )
    volumes = [(row["value"], row["reason"]) for row in rows(path, "query", "radio", "volume")]
    assert volumes == [
        (100, ""), (101, "status_unknown"), (None, "status_empty_pipe"), (104, ""), (105, "")
    ]  # fmt: skip
    assert sum(row["quantity"] or 0 for row in rows(path, "report", "radio", "volume")) == 5


def test_alarms_read_as_sentences_and_last_as_long_as_their_keys(tmp_path, radio):
    path = write_config(tmp_path, "/dev/ttyS9", RADIO_TABLE + "high = 1")
    record(path, radio, {"status": 9, "mode": 2})
    record(path, radio)
    assert {row["alarm"]: (row["severity"], row["message"]) for row in rows(path, "alarms")} == {
        "status_empty_pipe": ("critical", "Call the site."),
        "hot": ("warning", "Call the site. It is hot."),
        "mode_fault": ("warning", 'mode is in the state "fault".'),
        "mode_high": ("warning", "mode went above its limit of 1, to 2 (fault)."),
    }
    write_config(tmp_path, "/dev/ttyS9", RADIO_TABLE.replace('alarm_on = ["fault"]', ""))
    record(path, radio)
    assert {row["alarm"] for row in rows(path, "alarms")} == {"status_empty_pipe", "hot"}


def test_a_status_that_is_recorded_together_with_its_cause_is_unknown(tmp_path, radio):
    table = RADIO_TABLE.replace('["volume"]', '["mode"]') + 'spoils.fault = ["volume"]'
    path = write_config(tmp_path, "/dev/ttyS9", table)
    record(path, radio, {"volume": 100, "mode": 1, "status": 8})
    assert rows(path, "query", "radio", "volume")[0]["reason"] == "status_unknown"


def test_a_fraction_has_no_flags(tmp_path, radio):
    path = write_config(tmp_path, "/dev/ttyS9", RADIO_TABLE)
    record(path, radio, {"volume": 100, "status": 8.5})
    assert rows(path, "query", "radio", "volume")[0]["reason"] == "status_unknown"
    assert rows(path, "alarms") == []


def test_alarms_that_share_a_message_name_their_flags(tmp_path, radio):
    table = RADIO_TABLE.replace('["empty_pipe"]', '["empty_pipe", "hot"]').replace("site.", "site")
    path = write_config(tmp_path, "/dev/ttyS9", table)
    record(path, radio, {"status": 9})
    assert {row["message"] for row in rows(path, "alarms")} == {
        'Call the site. status has set the flag "empty_pipe".',
        'Call the site. status has set the flag "hot".',
        "Call the site. It is hot.",
    }


def test_the_message_stays_with_an_adapters_alarm_when_its_flag_is_renamed():
    class Own(Pump):
        sdk_version = 2
        points = (Point("status", Register(1), flags={0: "hot"}),)
        alarms = (Alarm("hot", "It is hot."),)

    own = PointConfig(flags={0: "heiß"}, message="Look.")
    assert own_messages(Own(Own.options_model()), {"status": own}) == {"hot": "Look."}


@pytest.mark.parametrize("message", ["Look.", "Look"])
def test_the_message_comes_before_the_sentence_of_a_limit(tmp_path, radio, message):
    path = write_config(tmp_path, "/dev/ttyS9", RADIO_TABLE + f'high = 5\nmessage = "{message}"')
    record(path, radio, {"mode": 6})
    (event,) = events(tmp_path, "alarm")
    assert event.message == "Look. mode went above its limit of 5, to 6."


def test_query_names_sampled_values_and_never_an_average(tmp_path, radio):
    path = write_config(tmp_path, "/dev/ttyS9", RADIO_TABLE)
    record(path, radio, {"mode": 1, "status": 41}, {"mode": 1})
    assert rows(path, "query", "radio", "status")[0]["state"] == "hot, empty_pipe, bit 5"
    for agg in ("min", "max", "last", "mean", "sum", "count"):
        found = rows(path, "query", "radio", "mode", "--every", "1d", "--agg", agg)
        assert found[0]["state"] == ("running" if agg in ("min", "max", "last") else "")


def test_a_name_stays_text_in_a_spreadsheet(tmp_path, radio):
    path = write_config(tmp_path, "/dev/ttyS9", RADIO_TABLE)
    record(path, radio, {"mode": 0})
    assert historian("query", "-c", path, "--format", "csv").csv()[0]["state"] == "'=1+1"


MODELS = """
    class Plugin(Adapter):
        sdk_version = 2
        points = (Point("mode", Register(0), states={1: "old"}), Point("step", Register(1)))
        def connect(self, device):
            self.points = (
                Point("mode", Register(0), states={1: "new", 2: "two"}),
                Point("step", Register(1), states={2: "two", 3: "three"}),
            )
"""


def test_names_that_depend_on_the_instrument_reach_servers_and_commands(tmp_path):
    table = '[devices.pump]\nadapter = "models"\nbus = "line1"\naddress = 1\ninterval = "50ms"\n'
    with (
        plugin_installer(tmp_path) as install,
        SimulatedLine([meter(words={0: 1, 1: 2})], "tcp") as line,
    ):
        install("models", MODELS)
        path = write_config(tmp_path, line.port, table + 'points.step.states = { 2 = "mine" }')
        with collecting(path) as collector:
            wait_for_more(tmp_path, "pump")
            assert CollectorPlant(collector).points("pump")[1].states == {2: "mine", 3: "three"}
        for command in ("read", "query"):
            shown = {(row["value"], row["state"]) for row in rows(path, command, "pump")}
            assert shown == {(1, "new"), (2, "mine")}
