"""The live values of calculated devices, through the pipeline and with an injected clock."""

from dataclasses import replace
from math import nan

import pytest

from historian.config.layouts import layout_of
from historian.model.averages import MovingAverage
from historian.model.batch import Changes
from historian.model.calculations import DerivedReading
from historian.model.clock import Clock
from historian.model.floats import as_float32
from historian.model.messages import Observation
from historian.model.samples import NOT_APPLICABLE, Mark
from historian.pipeline.pipeline import Pipeline
from historian.sources.calculated.calculator import Calculator
from historian.sources.runner import Context
from historian.testing import SimulatedLine
from tests.support.configs import parsed
from tests.support.plant import collecting, device_table, events, meter, samples, write_config
from tests.support.waiting import wait_until

INPUTS = """
site = "plant"
buses.line1.port = "/dev/ttyS9"
[devices.m]
adapter = "modbus"
bus = "line1"
address = 1
points.a = { register = 0, unit = "m3/h" }
points.b = { register = 1, unit = "m3/h" }
points.volume = { register = 2, unit = "m3", counter = true }
[devices.lab]
adapter = "manual"
points.heat = { unit = "kWh/m3", holds = "1h" }
points.well = { unit = "m3", counter = true }
"""
DOUBT, TIMEOUT = Mark("uncertain", "doubt"), Mark("bad", "timeout")


def device(*points, name="c", interval="10s"):
    lines = "\n".join(f"points.{each}" for each in points)
    return f'[devices.{name}]\nadapter = "calculated"\ninterval = "{interval}"\n{lines}\n'


class Rig:
    """A calculator and a pipeline. `changes` holds all that would be stored."""

    def __init__(self, *devices, states=None):
        self.now, self.jump, self.readings, self.averages = 0.0, 0.0, {}, {}
        self.clock = Clock(lambda: 1.7e9 + self.now + self.jump, lambda: self.now)
        self.config, self.changes = parsed(INPUTS + "".join(devices)), Changes()
        self.pipeline = Pipeline(self.config, states or {}, self.clock)
        context = Context(
            lambda message: self.pipeline.process(message, self.changes),
            self.clock,
            dict,
            None,
            bool,
            self.pipeline.latest.observations,
            self.readings.get,
            lambda point: self.averages.pop(point, None),
        )
        self.calculator = Calculator(context)
        self.calculator.configure(self.config)

    def reload(self, *devices):
        self.config = parsed(INPUTS + "".join(devices))
        self.calculator.configure(self.config)

    def give(self, name="m", answered=True, **values):
        """Make a poll the live value. A value is a number, a bad mark, or a number and a mark."""
        config = self.config.devices[name]
        adapter = config.make_adapter()
        layout = layout_of(config, adapter, [p for p in adapter.points if p.name in values], 10)
        poll = Observation(layout, self.clock.now_ms(), [], {}, self.now, answered=answered)
        for position, column in enumerate(layout.columns):
            given = values[column.name]
            value, mark = (nan, given) if isinstance(given, Mark) else (given, None)
            value, mark = given if type(given) is tuple else (value, mark)
            poll.values.append(float(value))
            poll.marks |= {position: mark} if mark else {}
        self.pipeline.latest.update(poll)

    def step(self, seconds=10, name="c", **values):
        """Let time pass, poll `m` if there are values, and return the live values of `name`."""
        self.now += seconds
        if values:
            self.give(**values)
        self.wait_seconds = self.calculator.step()
        return {each.point: shown(each) for each in self.pipeline.latest.samples(name)}

    def stored(self, point):
        return [shown(each) for each in self.changes.samples() if each.point == point]

    def events(self, kind):
        return [each.new for each in self.changes.events if each.kind == kind]


def shown(sample):
    if sample.quality == "uncertain":
        return sample.value, sample.reason
    return sample.reason or sample.value


def test_a_result_has_the_worst_quality_of_the_inputs_that_it_used():
    rig = Rig(device('x.formula = "m.a / m.b"', 'y.formula = "-m.a * 3 if m.a < 1 else m.b"'))
    assert rig.step(0, a=6, b=3) == {"x": 2, "y": 3}
    assert rig.step(a=as_float32(0.1), b=TIMEOUT) == {"x": "bad_input:m.b", "y": -0.3}
    assert rig.step(a=(6, DOUBT), b=3)["x"] == (2, "uncertain_input:m.a")
    assert str(rig.step(a=0, b=0)) == "{'x': 'division_by_zero', 'y': 0.0}"
    assert len(rig.changes.polls) == 4


def test_an_old_input_is_never_repeated():
    rig = Rig(device('x.formula = "m.a"'))
    assert [rig.step(0, a=1), rig.step(29.5), rig.step(0.5)] == [
        {"x": 1}, {"x": 1}, {"x": "stale_input:m.a"}
    ]  # fmt: skip


def test_a_result_ends_with_its_inputs_however_long_the_interval_is():
    rig = Rig(
        device('x.formula = "m.a"', 'z.formula = "lab.heat"', interval="1d"),
        device('y.formula = "c.x"', 'w.formula = "c.z"', name="d", interval="1d"),
    )
    rig.give("lab", heat=11)
    assert rig.step(0, "d", a=1) == rig.step(1, "d", a=2) == {"y": 1, "w": 11}
    assert rig.step(1, "d", a=TIMEOUT) == {"y": "bad_input:c.x", "w": 11}
    assert rig.step(1, "d", a=3) == {"y": 3, "w": 11}
    rig.give("lab", heat=12)
    assert rig.step(1, "d") == rig.step(3598, "d", a=3) == {"y": 3, "w": 12}
    assert rig.step(0.9, "d") == {"y": 3, "w": "bad_input:c.z"}
    assert len(rig.stored("y")) == 5


def test_every_point_of_a_device_that_is_down_is_a_bad_input():
    rig = Rig(device('x.formula = "m.a"', 'y.formula = "m.b"'))
    rig.give(answered=False, a=TIMEOUT)
    assert rig.step(0) == {"x": "bad_input:m.a", "y": "bad_input:m.b"}


def test_the_first_poll_of_an_input_is_awaited_and_used_at_once():
    rig = Rig(
        device('x.formula = "m.a"', 'z.formula = "lab.heat"', interval="1h"),
        device('y.formula = "c.x + 1"', name="d", interval="1h"),
    )
    assert (rig.step(0), rig.wait_seconds) == ({"z": "stale_input:lab.heat"}, 0.5)
    assert rig.step(1, b=1) == {"z": "stale_input:lab.heat"}
    assert rig.step(1, a=4)["x"] == 4
    assert rig.step(0.2, "d") == {"y": 5}
    assert (rig.stored("x"), rig.stored("y")) == ([4], [5])


def test_an_input_that_never_comes_is_stale_after_30_seconds():
    rig = Rig(device('x.formula = "m.a"', interval="1h"))
    assert [rig.step(0), rig.step(29.9), rig.step(0.1)] == [{}, {}, {"x": "stale_input:m.a"}]


def test_a_disabled_input_is_stale_at_once():
    disabled = '[devices.old]\nadapter = "modbus"\nbus = "line1"\naddress = 2\nenabled = false\n'
    rig = Rig(disabled, "points.a.register = 0\n", device('x.formula = "old.a"'))
    assert rig.step(0) == {"x": "stale_input:old.a"}


def test_devices_that_use_each_other_see_results_of_the_same_moment():
    rig = Rig(
        device('z.formula = "d.y * 10"', 'x = { formula = "m.a", valid = [0, 5] }'),
        device('y.formula = "c.x + 1"', name="d", interval="20s"),
    )
    assert rig.step(0, a=1) == {"z": 20, "x": 1}
    assert rig.step(a=2) == {"z": 20, "x": 2}
    assert rig.step(a=3) == {"z": 40, "x": 3}
    assert rig.step(20, a=6) == {"z": "bad_input:d.y", "x": "out_of_range"}


def test_a_tiny_interval_gives_five_polls_a_second():
    rig = Rig(device('x.formula = "1"', interval="100ms"))
    for _ in range(100):
        rig.step(0.01)
    assert len(rig.stored("x")) == 6


def test_a_point_that_could_not_be_checked_names_the_missing_input():
    rig = Rig(device('y.formula = "x + 1"', 'x.formula = "lab.heat * m.a"'))
    devices = {name: each for name, each in rig.config.devices.items() if name != "m"}
    rig.calculator.configure(replace(rig.config, devices=devices, calculations={}))
    assert rig.step(0) == {"y": "bad_input:c.x", "x": "bad_input:m.a"}


@pytest.mark.parametrize("more", ["", ", deadband = 1"])
def test_not_applicable_is_stored_once_and_is_no_sample_and_no_event(more):
    rig = Rig(device(f'x = {{ formula = "m.a", when = "m.b > 0"{more} }}', 'y.formula = "x"'))
    live = [rig.step(a=5, b=b) for b in (1, 0, 0, 1, 0)]
    assert live == [{"x": 5, "y": 5}, {}, {}, {"x": 5, "y": 5}, {}]
    assert (rig.stored("x"), rig.events("quality")) == ([5, 5], [])
    for b in (TIMEOUT, TIMEOUT, 0, 0):
        rig.step(a=5, b=b)
    bad = Mark("bad", "bad_input:m.b")
    marks = [poll.marks.get(0) for poll in rig.changes.polls]
    assert marks == [None, NOT_APPLICABLE, None, NOT_APPLICABLE, bad, NOT_APPLICABLE]
    assert set(rig.events("quality")) == {"bad"}


def test_not_applicable_neither_raises_nor_clears_an_alarm():
    rig = Rig(device('x = { formula = "m.a", when = "m.b > 0", high = 1 }'))
    active = []
    for a, b in ((5, 0), (5, 1), (0, 0), (0, 1)):
        rig.step(a=a, b=b)
        active.append(len(rig.pipeline.active_alarms()))
    assert active == [0, 1, 1, 0]


def test_a_state_of_a_result_raises_its_alarm():
    rig = Rig(device('x = { formula = "m.a > 1", states = { 1 = "leak" }, alarm_on = ["leak"] }'))
    rig.step(a=2)
    assert [each.name for each in rig.pipeline.active_alarms()] == ["x_leak"]


AVERAGED = 'x = { formula = "m.a", average = "1h" }'


@pytest.mark.parametrize("jump", [-86400, 86400])
def test_an_average_survives_a_reload_and_a_jump_of_the_clock(jump):
    rig = Rig(device(AVERAGED))
    assert rig.step(0, a=10) == {}
    rig.averages["c", "x"] = MovingAverage(3600)
    assert rig.step(0.5) == {"x": 10}
    rig.step(a=20)
    rig.jump = jump
    rig.reload(device(AVERAGED, 'y.formula = "1"'))
    assert rig.step(a=50)["x"] == 15
    rig.reload(device(AVERAGED.replace("m.a", "2 * m.a")))
    assert rig.step(a=50) == {}


@pytest.mark.parametrize("last_seconds", [0, 2])
def test_an_average_from_stored_samples_replaces_the_live_one(last_seconds):
    rig = Rig(device(AVERAGED))
    rig.averages["c", "x"] = MovingAverage(3600)
    rig.step(0, a=999)
    rig.averages["c", "x"] = average = MovingAverage(3600)
    for seconds in (last_seconds - 10, last_seconds):
        average.add(rig.clock.now_ms() + 10_000 + 1000 * seconds, 10, None, 30_000)
    assert [rig.step(a=30)["x"], rig.step(a=30)["x"]] == [10, 20]


ENERGY = 'energy = { total = "m.volume * lab.heat", unit = "kWh" }'


def test_a_derived_counter_shows_its_reading_while_its_inputs_are_valid():
    rig = Rig(device(ENERGY, 'twice.formula = "2 * energy"', interval="1h"))
    rig.give("lab", heat=11)
    assert rig.step(0, volume=1) == {}
    rig.readings["c", "energy"] = DerivedReading(500, 0)
    assert rig.step(0.2) == {"energy": 500, "twice": 1000}
    assert rig.step(3599.8, volume=TIMEOUT)["energy"] == "bad_input:m.volume"
    assert rig.step(3600, volume=1)["energy"] == "stale_input:lab.heat"
    rig.give("lab", heat=11)
    assert rig.step(3600)["energy"] == "stale_input:m.volume"


def test_a_counter_that_is_being_corrected_is_no_fault_of_its_users():
    rig = Rig(device(ENERGY, 'x.formula = "energy"'), device('y.formula = "c.x"', name="d"))
    rig.give("lab", heat=11)
    for reading in (DerivedReading(5, 0), None, None, DerivedReading(7, 0)):
        rig.readings["c", "energy"] = reading
        rig.step(60, volume=1)
    assert (rig.stored("y"), rig.events("quality")) == ([5, 7], [])


def test_a_counter_shows_a_fault_that_only_its_ledger_has():
    rig = Rig(device(ENERGY))
    rig.readings["c", "energy"] = DerivedReading(5, 0, Mark("bad", "unit_changed:m.volume"))
    assert rig.step(0) == {"energy": "unit_changed:m.volume"}


def test_a_total_is_uncertain_if_one_of_several_members_is_manual():
    totals = {"own": "lab.well", "both": "m.volume + lab.well", "nested": "m.volume - own"}
    rig = Rig(device(*(f'{n} = {{ total = "{text}", unit = "m3" }}' for n, text in totals.items())))
    for grown in (1, 3):
        rig.readings |= {("c", name): DerivedReading(7, grown) for name in totals}
        assert rig.step(volume=1) == {
            "own": 7,
            "both": (7, "uncertain_input:lab.well"),
            "nested": (7, "uncertain_input:c.own"),
        }
    assert rig.stored("both_delta") == [(2, "uncertain_input:lab.well")]


def test_deltas_follow_the_growth_through_faults_corrections_and_a_restart():
    hours = device('hours = { integrate = "m.a > 0", per = "1h", unit = "h" }')
    rig = Rig(hours)
    for a, value, grown in ((TIMEOUT, 0, 0), (1, 0.1, 0.1), (TIMEOUT, 0.2, 0.2), (1, 900, 0.3)):
        rig.readings["c", "hours"] = DerivedReading(value, grown)
        rig.step(a=a)
    rig.pipeline.tick(rig.changes)
    assert (rig.stored("hours_delta"), rig.changes.spans) == ([0.1, 0.2], [])
    for text, deltas in ((hours, [0.4]), (hours.replace('"h"', '"hours"'), [])):
        again = Rig(text, states=rig.changes.states)
        again.readings["c", "hours"] = DerivedReading(900.4, 0.7)
        again.step(a=1)
        assert again.stored("hours_delta") == deltas


def test_a_collector_calculates_through_a_start_and_a_reload_without_a_false_fault(tmp_path):
    station = device('x.formula = "tank.level / 2"', interval="100ms")
    with SimulatedLine([meter()], "tcp") as line:
        path = write_config(tmp_path, line.port, device_table("tank"), station)
        with collecting(path) as collector:
            wait_until(lambda: samples(tmp_path, "c"))
            write_config(tmp_path, line.port, device_table("tank", interval="60ms"), station)
            collector.reload("ada")
            count = len(samples(tmp_path, "c"))
            wait_until(lambda: len(samples(tmp_path, "c")) > count + 1)
            assert {each.state for each in collector.status().devices} == {"up"}
            assert [each.name for each in collector.points("c")] == ["x"]
    assert {each.value for each in samples(tmp_path, "c")} == {21}
    assert events(tmp_path, "quality") == []
