"""What a source may do to its sink, by mistake or not, on a clock that the test moves."""

import threading
from decimal import Decimal
from math import inf, nan

import pytest

from historian.model.batch import State
from historian.model.clock import Clock
from historian.model.events import Event
from historian.model.messages import Condition, Observation, Remembered
from historian.sdk import Alarm, Point, Register, Source
from historian.sources.received import device, running
from historian.sources.received.running import RunningSource
from historian.testing import SourceBench, source_bench

NOW_MS = 1_800_000_000_000


class Tank(Source):
    sdk_version = 2
    points = (Point("level", scale=0.1, hold_seconds=60), Point("cells", hold_seconds=600))
    alarms = (Alarm("wet", "The sensor is wet.", spoils=("level",)),)

    def run(self, sink):
        sink.wait()


class Rig:
    def __init__(self, states=None, seconds=0.0):
        self.seconds, self.messages = seconds, []
        clock = Clock(lambda: NOW_MS / 1000 + self.seconds, lambda: self.seconds)
        config = source_bench._resolve(Tank, {"adapter": "tank"})
        self.sink = RunningSource(config, self.messages.append, clock, states or {})

    def of(self, kind):
        return [each for each in self.messages if isinstance(each, kind)]

    def stored(self):
        samples = (sample for poll in self.of(Observation) for sample in poll.samples())
        return [(each.time_ms - NOW_MS, each.reason or each.value) for each in samples]

    def at(self, seconds):
        """Move the clock. Return the device's state, and the alarms whose cause is present."""
        self.seconds = seconds
        self.sink.tick()
        causes = {each.name: each.active for each in self.of(Condition)}
        return self.sink.status().state, [name for name in causes if causes[name]]

    def restarted(self, seconds):
        return Rig({each.key: each.value for each in self.of(State) if each.value}, seconds)


@pytest.mark.parametrize(
    ("raw", "stored"),
    [
        (21.3, 2.13),
        (Decimal("21.3"), 2.13),
        (True, 0.1),
        (None, "no_data"),
        (nan, "not_finite"),
        (-inf, "not_finite"),
        (10**400, "not_finite"),
        ("12", "adapter_error"),
        ([12], "adapter_error"),
    ],
    ids=lambda each: str(each)[:20],
)
def test_only_a_finite_number_is_good(raw, stored):
    (rig := Rig()).sink.record({"level": raw})
    assert rig.stored() == [(0, stored)]


@pytest.mark.parametrize(
    ("time_ms", "stored"),
    [
        (NOW_MS - 5000, (-5000, 1)),
        (NOW_MS + 60_000, (0, 1)),
        (NOW_MS + 60_001, (0, "wrong_time")),
        (NOW_MS // 1000, (0, "wrong_time")),
        (10**400, (0, "wrong_time")),
        (NOW_MS / 1000, (0, "adapter_error")),
    ],
    ids=lambda each: str(each)[:20],
)
def test_only_a_plausible_time_is_used(time_ms, stored):
    (rig := Rig()).sink.record({"cells": 1}, time_ms)
    assert rig.stored() == [stored]


def test_repeated_late_and_stopped_times_give_no_fresh_value():
    rig = Rig()
    for seconds, raw, earlier_ms in (0, 1, 0), (5, 1, 0), (6, 2, 1), (700, 3, 0):
        rig.seconds = seconds
        rig.sink.record({"cells": raw}, NOW_MS - earlier_ms)
    assert rig.stored() == [(0, 1), (1, 3)]
    assert [each.reason for each in rig.of(Observation)[-1].live_samples(700)] == ["stale"]
    assert rig.at(700) == ("down", ["offline"])


def test_a_silent_point_has_an_alarm_and_a_silent_device_is_down():
    rig = Rig()
    assert rig.at(0) == ("starting", [])
    rig.sink.record({"level": 1, "cells": 1})
    assert rig.at(60) == ("up", [])
    rig.sink.reject("level", "it says ERR")
    assert rig.at(60.5) == ("up", ["level_stale"])
    assert rig.at(601) == ("down", ["offline"])
    assert (
        rig.sink.status().detail == "it has sent no usable value for 10m; point level: it says ERR"
    )
    rig.sink.link("")
    assert rig.at(661) == ("offline", ["offline"])
    rig.sink.record({"level": 1})
    assert rig.at(662) == ("up", ["cells_stale"])


def test_a_restart_neither_extends_a_hold_time_nor_ends_an_outage():
    (first := Rig()).sink.record({"level": 1, "cells": 1})
    (rig := first.restarted(50)).sink.link("")
    assert [each.observation.monotonic for each in rig.of(Remembered)] == [0, 0]
    assert (rig.at(61), rig.stored()) == (("up", ["level_stale"]), [])
    assert rig.at(601)[0] == "down"
    (rig := rig.restarted(700)).sink.link("")
    assert rig.at(701)[0] == "starting"
    assert rig.of(Event) == []
    assert first.restarted(-3600).of(Remembered) == []


def test_a_delayed_value_does_not_end_a_later_bad_sample_even_after_a_restart():
    (rig := Rig()).sink.reject("level", "junk")
    rig.sink.record({"level": 10}, NOW_MS - 20_000)
    assert rig.stored() == [(0, "unreadable"), (-20_000, 1)]
    assert rig.sink.status().detail == "point level: junk"
    (remembered,) = rig.restarted(1).of(Remembered)
    assert [each.reason for each in remembered.observation.samples()] == ["unreadable"]


def test_an_alarm_spoils_the_values_that_follow():
    rig = Rig()
    for is_wet in True, False:
        rig.sink.alarm("wet", is_wet)
        rig.sink.record({"level": 10})
    assert rig.stored() == [(0, "wet"), (1, 1)]


def test_a_flood_from_several_threads_is_thinned_and_counted_and_ends_with_its_last_value():
    rig = Rig()

    def flood():
        for number in range(400):
            rig.sink.record({"cells": number})
            rig.sink.alarm("wet", number % 2)

    threads = [threading.Thread(target=flood) for _ in range(3)]
    for step in threading.Thread.start, threading.Thread.join:
        for each in threads:
            step(each)
    rig.sink.record({"cells": -1})
    rig.at(1)
    times, values = zip(*rig.stored(), strict=True)
    assert (list(times), values[-1]) == (list(range(device.POINT_BURST + 1)), -1)
    assert len(values) + rig.sink.status().tally.skipped == 1201
    assert len(rig.of(Condition)) < 30
    (event,) = rig.of(Event)
    assert rig.sink.status().detail == ""
    assert event.message.startswith("The collector did not use 200 values: point cells: values")


def test_events_about_losses_are_few_and_count_them_all():
    rig = Rig()
    for second in range(50):
        rig.sink.skip("level", "a \x1b[2J message")
        rig.at(second)
    rig.sink._device.tick(is_last=True)
    assert [each.message.split()[5] for each in rig.of(Event)] == ["1", "1", "1", "47"]
    assert "\x1b" not in rig.of(Event)[0].message


def source(run, **declared):
    return type("Mistaken", (Tank,), {"run": lambda self, sink: run(sink), **declared})


@pytest.mark.parametrize(
    ("run", "message"),
    [
        (lambda sink: sink.record({"levle": 1}), "record for 'levle', which is no declared point"),
        (lambda sink: sink.record(1.5), "called sink.record wrongly: it needs a dict"),
        (lambda sink: sink.record({"level": "1"}), "it is a str, not a number"),
        (lambda sink: sink.reject("levle", ""), "the point 'levle' is not declared"),
        (lambda sink: sink.alarm("dry", True), "the alarm 'dry' is not declared"),
        (lambda sink: sink.link(None), "it needs a text"),
        (lambda sink: 1 / 0, r"raised ZeroDivisionError: .*test_received.py:\d+; tell its author"),
        (lambda sink: exit(), "raised SystemExit"),
    ],
)
def test_the_bench_tells_the_author_about_a_mistake(run, message):
    with pytest.raises(AssertionError, match=message), SourceBench(source(run)) as bench:
        bench.wait_until(lambda: bench.error)


def test_a_source_that_fails_is_run_again(monkeypatch):
    monkeypatch.setattr(running, "_FIRST_RETRY_SECONDS", 0.001)
    is_plugged = threading.Event()

    def run(sink):
        if not is_plugged.is_set():
            raise OSError("no antenna")
        sink.record({"cells": 3})
        sink.wait()

    with SourceBench(source(run)) as bench:
        bench.wait_until(lambda: bench.error == "no antenna")
        is_plugged.set()
        bench.wait_until(lambda: bench.samples and not bench.error)


def test_a_source_that_does_not_stop_is_ignored(monkeypatch):
    monkeypatch.setattr(source_bench, "STOP_SECONDS", 0.01)
    released, sinks = threading.Event(), []
    bench = SourceBench(source(lambda sink: sinks.append(sink) or released.wait()))
    with pytest.raises(AssertionError, match="run has not returned"), bench:
        bench.wait_until(lambda: sinks)
    sinks[0].record({"level": 1})
    released.set()
    assert bench.samples == []


@pytest.mark.parametrize(
    ("declared", "message"),
    [
        ({"run": Source.run}, "needs a method run"),
        ({"points": (Point("level", Register(0)),)}, "cannot have a register"),
        ({"points": (Point("level", hold_seconds=0),)}, "hold_seconds must be above 0"),
    ],
)
def test_wrong_declarations_are_refused(declared, message):
    with pytest.raises(Exception, match=message):
        SourceBench(type("Mistaken", (Tank,), declared))
