"""The rules of the edge node, without a broker. npm's sparkplug-payload decodes every payload.

A `tck-id` names a rule of the Sparkplug specification 3.0.
"""

import pytest

from historian.outputs.mqtt.sparkplug import node as module
from historian.outputs.mqtt.sparkplug.node import EdgeNode
from historian.sdk import Point, Sample
from historian.testing import FakePlant
from tests.support.sparkplug import check_as_a_host, properties, values

T = 1_800_000_000_000
POINTS = [Point("flow", unit="m3/h", description="Flow"), Point("volume", unit="m3", counter=True)]


def flow(ms, value, reason="", unit="m3/h", device="meter"):
    quality = "bad" if value is None else "uncertain" if reason else "good"
    return Sample(T + ms, device, "flow", value, unit, quality, reason)


def volume(ms, value):
    return flow(ms, value, "" if value else "timeout")._replace(point="volume", unit="m3")


class Bench:
    def __init__(self, codec):
        self.codec, self.now_ms, self.all, self._read = codec, T, [], 0
        self.plant = FakePlant({"meter": POINTS})
        self.plant.put(flow(-10, 1.5), volume(-20, 4294967295.001))
        self.node = EdgeNode(self.plant, lambda: self.now_ms)
        self.node.begin(self.publish, 7)
        self.births = self.new()

    def publish(self, *message):
        self.all.append(self.codec.heard(*message))

    def new(self):
        new, self._read = self.all[self._read :], len(self.all)
        return new

    def kinds(self):
        return [each.kind for each in self.new()]

    def live(self, *samples):
        self.now_ms = max(self.now_ms, *(each.time_ms for each in samples)) + 1
        self.plant.put(*samples)
        self.node.live(samples)

    def go_down(self):
        self.live(flow(100, None, "timeout"), volume(100, None))
        self.node.review()


@pytest.fixture
def bench(codec):
    bench = Bench(codec)
    yield bench
    check_as_a_host(bench.all)


def test_the_nbirth_has_bd_seq_and_the_rebirth_command(bench):
    """tck-id-payloads-nbirth-seq, and -bdseq, -rebirth-req"""
    birth = bench.births[0]

    assert (birth.kind, birth.payload["seq"]) == ("NBIRTH", 0)
    assert [(each["name"], each["type"], each["value"]) for each in birth.metrics] == [
        ("bdSeq", "Int64", 7),
        ("Node Control/Rebirth", "Boolean", False),
        ("Event", "String", None),
    ]


def test_a_dbirth_has_current_values_with_all_their_digits_and_their_units(bench):
    """tck-id-payloads-dbirth-order, tck-id-operational-behavior-data-publish-dbirth-values"""
    _, birth = bench.births

    assert (birth.kind, birth.device) == ("DBIRTH", "meter")
    assert (birth.volume["value"], birth.volume["timestamp"]) == (4294967295.001, T - 20)
    assert properties(birth.flow) == {
        "Quality": 192,
        "reason": "",
        "engUnit": "m3/h",
        "Documentation": "Flow",
    }


def test_a_value_that_is_not_good_has_a_quality_and_a_reason(bench):
    """tck-id-payloads-propertyset-quality-value-type, and -value-value"""
    bench.live(flow(1, 2.0), flow(2, None, "out_of_range"), flow(3, 3.0, "sensor"), flow(4, 4.0))
    bench.plant.put(flow(4, None, "stale"))
    bench.now_ms = T + 30_000
    bench.node.review()
    bench.node.review()

    metrics = [metric for message in bench.new() for metric in message.metrics]
    assert [(m["timestamp"] - T, m["value"], properties(m)) for m in metrics] == [
        (1, 2.0, {}),
        (2, None, {"Quality": 0, "reason": "out_of_range"}),
        (3, None, {"Quality": 0, "reason": "sensor", "uncertain_value": 3.0}),
        (4, 4.0, {"Quality": 192, "reason": ""}),
        (30_000, None, {"Quality": 500, "reason": "stale"}),
    ]
    assert metrics[-1]["properties"]["Quality"]["type"] == "Int32"


def test_current_values_are_in_time_order(bench):
    """tck-id-operational-behavior-data-publish-dbirth-order"""
    bench.live(flow(30, 2.0), flow(50, 3.0), volume(40, 9.0))

    assert [each["value"] for each in bench.new()[0].metrics] == [2.0, 9.0, 3.0]


def test_seq_wraps_after_255(bench):
    """tck-id-payloads-sequence-num-incrementing"""
    for ms in range(1, 257):
        bench.live(flow(ms, 1.0))

    assert [each.payload["seq"] for each in bench.all[254:]] == [254, 255, 0, 1]


def test_what_was_sent_as_current_is_not_sent_again_until_a_new_birth(bench):
    stored = [flow(-500, 1.0), flow(-10, 1.5), flow(5, 2.0), flow(6, 3.0)]
    delta = volume(5, 1.0)._replace(point="volume_delta")
    bench.live(stored[2], delta)
    bench.node.history([*stored[:3], delta])
    assert values(bench.new(), "flow", historical=True) == [(T - 500, 1.0)]

    bench.live(stored[3], flow(7, 4.0))
    bench.node.rebirth()
    bench.node.history(stored)

    assert len(values(bench.new(), "flow", historical=True)) == 4
    assert not values(bench.all, "volume_delta", historical=False)


def test_forgetting_what_was_sent_loses_nothing(bench, monkeypatch):
    monkeypatch.setattr(module, "MAX_REMEMBERED", 3)
    monkeypatch.setattr(module, "MAX_METRICS", 2)
    samples = [flow(ms, float(ms)) for ms in range(1, 6)]
    bench.live(*samples)
    bench.node.history(samples)

    assert [len(each.metrics) for each in bench.new()] == [2, 2, 1, 2, 2, 1]


def test_a_stored_or_late_sample_never_becomes_the_current_value(bench):
    bench.live(flow(100, 2.0))
    bench.node.live([flow(50, 8.0)])
    bench.node.history([flow(50, 8.0), flow(9000, 9.0)])

    assert values(bench.all, "flow", historical=False) == [(T - 10, 1.5), (T + 100, 2.0)]
    assert values(bench.all, "flow", historical=True) == [(T + 50, 8.0), (T + 9000, 9.0)]


def test_a_correction_of_the_current_value_gets_the_present_time(bench):
    bench.live(flow(-10, 1.6))
    bench.node.history([flow(-10, 1.6)])

    assert values(bench.all, "flow", historical=False) == [(T - 10, 1.5), (T + 1, 1.6)]
    assert values(bench.all, "flow", historical=True) == [(T - 10, 1.6)]


def test_a_correction_back_to_the_first_value_reaches_the_history(bench):
    for value in (1.6, 1.5):
        bench.live(flow(-10, value))
        bench.node.history([flow(-10, value)])

    assert values(bench.all, "flow", historical=True) == [(T - 10, 1.6), (T - 10, 1.5)]


def test_values_and_events_stay_current_after_the_clock_steps_back(bench):
    """tck-id-operational-behavior-data-publish-dbirth-order"""
    bench.now_ms = T - 3_600_000
    bench.node.live([flow(-20, 1.0), flow(-10, 1.5)])  # These were polled before the step.
    bench.live(flow(-3_599_500, 2.0))
    bench.live(flow(-3_599_000, 3.0))
    bench.node.event(T - 3_599_000, b"a")

    new = bench.new()
    assert [each.kind for each in new] == ["NBIRTH", "DBIRTH", "DDATA", "DDATA", "NDATA"]
    assert values(new, "flow", historical=False) == [
        (T - 3_600_000, 1.5),
        (T - 3_599_500, 2.0),
        (T - 3_599_000, 3.0),
    ]
    assert not values(new, "Event", historical=True)


def test_a_birth_waits_briefly_for_the_first_values_of_a_device(bench):
    """tck-id-operational-behavior-data-publish-dbirth-values"""
    bench.plant.reload(dict.fromkeys(("meter", "new", "empty"), POINTS))
    bench.plant.answering = bench.plant.devices
    bench.node.review()
    bench.live(flow(-5, 2.0, device="new"))
    bench.node.history([flow(-5, 2.0, device="new")])
    (birth,) = bench.new()
    assert (birth.device, birth.flow["timestamp"], birth.flow["value"]) == ("new", T - 5, 2.0)

    bench.now_ms += 1000
    bench.node.review()

    assert [each[:2] for each in bench.new()] == [("DBIRTH", "empty")]


@pytest.mark.parametrize("cause", ["review", "rebirth"])
def test_a_device_that_is_not_among_the_new_births_dies_before_them(bench, cause):
    """tck-id-operational-behavior-device-ddeath"""
    bench.plant.reload({"meter": POINTS, "other": POINTS})
    bench.live(flow(1, 2.0, device="other"))
    bench.new()
    bench.plant.reload({"other": POINTS[:1]})
    getattr(bench.node, cause)()

    assert [each[:2] for each in bench.new()] == [
        ("DDEATH", "meter"),
        ("NBIRTH", ""),
        ("DBIRTH", "other"),
    ]


def test_a_device_dies_once_and_is_born_when_it_returns(bench):
    """tck-id-operational-behavior-device-ddeath, tck-id-payloads-ddeath-seq-inc"""
    bench.node.history([flow(-500, 1.0)])
    bench.go_down()
    for ms in (100, 200, 300):
        bench.node.history([flow(ms, None, "timeout")])
        bench.node.review()
    assert bench.kinds() == ["DDATA", "DDATA", "DDEATH"]

    bench.live(flow(400, 5.0))

    (birth,) = bench.new()
    assert (birth.kind, birth.flow["value"]) == ("DBIRTH", 5.0)


def test_a_dead_device_is_born_without_current_values_for_its_history(bench):
    """tck-id-payloads-ddata-order"""
    bench.go_down()
    bench.new()
    bench.node.history([flow(-900, 1.0)])
    bench.node.review()
    birth, data = bench.new()
    assert (birth.flow["value"], properties(birth.flow)["Quality"]) == (None, 500)
    assert values([data], "flow", historical=True) == [(T - 900, 1.0)]

    bench.now_ms += module.HISTORY_BIRTH_MS
    bench.node.review()
    bench.node.history([flow(-800, None, "timeout")])  # It ends the value before it.
    bench.node.review()
    bench.node.history([flow(-700, None, "timeout")])

    assert bench.kinds() == ["DDEATH", "DBIRTH", "DDATA", "DDEATH"]


def test_a_new_unit_causes_new_births_and_the_old_unit_gets_its_own_metric(bench):
    """tck-id-operational-behavior-data-publish-dbirth"""
    bench.plant.reload({"meter": [Point("flow", unit="l/s")]})
    bench.live(flow(10, 7.0, unit="l/s"))
    bench.node.review()
    assert bench.kinds() == ["NBIRTH", "DBIRTH"]

    bench.node.history([flow(-900, 1.0), volume(-900, 2.0), flow(-900, 3.0, device="removed")])

    node, meter, data, removed, removed_data = bench.new()
    assert node.bdSeq["value"] == 7
    assert {m["name"]: (m["value"], properties(m)["engUnit"]) for m in meter.metrics} == {
        "flow": (7.0, "l/s"),
        "flow (m3 per h)": (None, "m3/h"),
        "volume": (None, "m3"),
    }
    assert {m["name"]: m["value"] for m in data.metrics} == {"flow (m3 per h)": 1.0, "volume": 2.0}
    assert (removed.kind, removed.device, removed_data.flow["value"]) == ("DBIRTH", "removed", 3.0)


def test_a_reload_that_adds_and_removes_a_device_causes_a_birth_and_a_death(bench):
    """tck-id-operational-behavior-device-ddeath"""
    bench.plant.reload({"other": POINTS})
    bench.live(flow(1, 2.0, device="other"))

    death, birth = bench.new()
    assert (death[:2], birth[:2]) == (("DDEATH", "meter"), ("DBIRTH", "other"))
    assert properties(birth.volume) == {"Quality": 0, "reason": "no_value", "engUnit": "m3"}


def test_events_have_distinct_times_and_only_new_ones_are_current(bench):
    """tck-id-operational-behavior-data-publish-nbirth-order"""
    for ms, text in ((-5000, b"a"), (-5000, b"b"), (10, b"c"), (10, b"d"), (-9000, b"e")):
        bench.node.event(T + ms, text)

    new = bench.new()
    assert values(new, "Event", historical=False) == [(T + 10, "c"), (T + 11, "d")]
    assert values(new, "Event", historical=True) == [
        (T - 5000, "a"),
        (T - 4999, "b"),
        (T - 9000, "e"),
    ]


def test_a_repeated_event_keeps_its_timestamp(bench):
    for text in (b"a", b"b", b"a", b"b", b"c"):
        bench.node.event(T - 10, text)

    sent = values(bench.new(), "Event", historical=True)
    assert [time_ms - T for time_ms, _ in sent] == [-10, -9, -10, -9, -8]
