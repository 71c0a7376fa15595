"""States and flags on the page: their names, and trends that never use a mean."""

import json
import re
import time

import pytest

from historian.collector.plant import describe_point
from historian.model.batch import Changes
from historian.model.samples import Column, Layout, Poll, Sample
from historian.model.site import PointInfo
from historian.model.times import DAY_MS, HOUR_MS
from historian.sdk import Point, Register
from historian.servers.web.devices import Value
from historian.store import Store
from tests.support.trends import trend_of
from tests.support.waiting import wait_until
from tests.support.web import HOSTILE, running_plant

START_MS = (int(time.time() * 1000) // HOUR_MS - 5) * HOUR_MS
END_MS = START_MS + HOUR_MS
MODE, STATUS = Register(3), Register(4)
POINTS = f"""
[devices.meter.points.mode]
register = 3
states.0 = "stopped"
states.1 = "Motor fault"
states.2 = "starting"
states.4 = "running"
states.5 = {json.dumps(HOSTILE)}
alarm_on = ["Motor fault"]
[devices.meter.points.status]
register = 4
flags = {{ 0 = "battery, low", 3 = "empty_pipe" }}
[devices.sum]
adapter = "calculated"
points.on.formula = "not meter.mode"
points.share = {{ formula = "meter.mode == 4", average = "1h" }}
points.twice.formula = "2 * (meter.mode == 4)"
"""


def one_hour(config):
    """The mode's mean is close to `starting`, which never occurs. The fault has one sample."""
    layout = Layout("meter", "modbus", (Column("mode"), Column("status")))
    values = [[0.0, 0.0]] * 180 + [[1.0, 1.0]] + [[4.0, 40.0]] * 178 + [[7.0, 0.0]]
    polls = [Poll(layout, START_MS + 10_000 * step, each) for step, each in enumerate(values)]
    with Store(config.storage.path) as store:
        store.commit(Changes(polls=polls))


@pytest.fixture(scope="module")
def pump(tmp_path_factory):
    with running_plant(tmp_path_factory.mktemp("pump"), more=POINTS, prepare=one_hour) as plant:
        plant.simulator.put(MODE, 0)
        plant.simulator.put(STATUS, 0)
        yield plant


@pytest.mark.parametrize(
    ("names", "value", "text", "code"),
    [
        ({"states": {1: "running"}}, 1.0, "running", "1"),
        ({"states": {1: "running"}}, 7.0, "7", ""),
        ({"states": {1: "running"}}, 1.5, "1.5000", ""),
        ({"states": {0: "stopped"}}, None, "—", ""),
        ({"flags": {3: "empty_pipe"}}, 40.0, "empty_pipe, bit 5", "0x0028"),
        ({"flags": {3: "empty_pipe"}}, 0.0, "no flags", "0x0000"),
        ({"flags": {3: "empty_pipe"}, "states": {0: "ok"}}, 0.0, "ok", "0x0000"),
    ],
)
def test_a_code_shows_its_name_and_its_number(names, value, text, code):
    shown = Value(PointInfo("p", **names), Sample(0, "meter", "p", value, "", "good", ""))
    assert (shown.text, shown.code) == (text, code)


def test_a_status_word_without_names_is_a_code():
    points = PointInfo("path1_status"), PointInfo("battery_status", "%"), PointInfo("ratio")
    assert [Value(point, None).is_code for point in points] == [True, False, False]


@pytest.mark.parametrize(
    ("register", "unit", "is_code"),
    [
        (Register(0, table="coil"), "", True),
        (Register(0, bit=3), "", True),
        (Register(0, bit=3), "kW", False),
        (Register(0, bit=3, bit_count=4), "", False),
        (Register(0), "", False),
    ],
)
def test_a_single_bit_without_a_unit_is_a_code(register, unit, is_code):
    assert Value(describe_point(Point("p", register, unit=unit)), None).is_code == is_code


def test_a_condition_is_a_code_unless_it_is_averaged(pump):
    points = pump.get("/ui/trend-data?point=sum.on&point=sum.share&point=sum.twice&from=0&to=1000")
    assert [bool(each["codes"]) for each in json.loads(points.body)["points"]] == [1, 0, 0]


def test_the_card_and_the_device_show_names_as_text(pump):
    pump.simulator.put(MODE, 5)
    pump.simulator.put(STATUS, 9)
    pump.wait_for("/ui/device/meter", "battery, low, empty_pipe (0x0009)")
    for path in ("/", "/ui/device/meter?point=mode"):
        assert "<img src=x" not in pump.wait_for(path, f"{HOSTILE} (5)").body


def test_a_state_in_alarm_has_the_colour_of_its_alarm(pump):
    pump.simulator.put(MODE, 1)
    wait_until(lambda: re.search('warning named">.*<b>Motor fault', pump.get("/").body))


@pytest.mark.parametrize("hours", [1, 6, 24, 7 * 24, 365 * 24])
@pytest.mark.slow
def test_a_trend_has_every_state_that_occurred_and_no_other(pump, hours):
    codes = trend_of(pump, "meter.mode", END_MS - hours * HOUR_MS, END_MS)["codes"]
    assert codes["rows"] == ["stopped", "Motor fault", "running", "7"]


def test_a_trend_of_flags_has_a_row_for_each(pump):
    codes = trend_of(pump, "meter.status", END_MS - 365 * DAY_MS, END_MS)["codes"]
    assert codes["rows"] == ["no flags", "bit 5", "battery, low", "empty_pipe"]


def test_a_cards_trend_names_the_states(pump):
    text = pump.get("/ui/part/spark/meter/mode").text.replace(f"{HOSTILE}, ", "")
    assert text == "Last 24 h stopped, Motor fault, running, 7"
