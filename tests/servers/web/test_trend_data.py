"""The address that the chart reads gives the same answer here and from a reader process."""

import json
import time
from contextlib import closing
from operator import methodcaller

import pytest

from historian.collector.plant import CollectorPlant
from historian.model.batch import Changes
from historian.model.samples import ABSENT, Column, Layout, Mark, Poll
from historian.model.times import DAY_MS
from historian.servers.web.api.readers import Readers
from historian.servers.web.budget import Budget
from historian.store import Store
from tests.support.web import HOSTILE, HOSTILE_UNIT, running_plant

START_MS = (int(time.time() * 1000) // DAY_MS - 5) * DAY_MS
WINDOW = f"from={START_MS}&to={START_MS + 40_000}"
PUMP = '[devices.meter.points.pump]\nregister = 0\nstates = { 0 = "stopped", 1 = "running" }'


def four_polls(config):
    meter = Layout("meter", "modbus", (Column("flow", HOSTILE_UNIT), Column("pump")))
    polls = [
        Poll(meter, START_MS, [10.0, 0.0]),
        Poll(meter, START_MS + 15_000, [30.0, 1.0], {0: Mark("uncertain", "why")}),
        Poll(meter, START_MS + 30_000, [ABSENT, 1.0], {0: Mark("bad", "timeout")}),
        Poll(Layout("removed", "modbus", (Column("level", "m"),)), START_MS, [2.0]),
    ]
    with Store(config.storage.path) as store:
        store.commit(Changes(polls=polls))


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    with running_plant(tmp_path_factory.mktemp("data"), more=PUMP, prepare=four_polls) as plant:
        yield plant


@pytest.mark.parametrize("is_read_here", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_the_answer_has_steps_extremes_samples_and_codes(plant, monkeypatch, is_read_here):
    monkeypatch.setattr(Budget, "covers", lambda *_: is_read_here)
    names = "point=meter.flow&point=meter.pump&point=removed.level"
    reply = plant.get(f"/ui/trend-data?{names}&{WINDOW}&steps=4")
    flow, pump, level = json.loads(reply.body)["points"]
    assert (flow["device_label"], flow["unit"], flow["decimals"]) == (HOSTILE, HOSTILE_UNIT, 1)
    assert (flow["limits"], flow["step_ms"], flow["codes"]) == ({"high": 100}, 10_000, None)
    assert flow["steps"] == {
        "from": [START_MS + 10_000 * step for step in range(4)],
        "to": [START_MS + 10_000 * step for step in range(1, 5)],
        "mean": [10, 20, 30, None],
        "lowest": [10, 10, 30, None],
        "highest": [10, 30, 30, None],
        "uncertain": [0, 1, 1, 0],
        "gap": [0, 0, 0, 1],
    }
    assert flow["highest"] == {"value": 30, "time": START_MS + 15_000, "exact": True}
    times = [START_MS, START_MS + 15_000]
    assert flow["samples"] == {"time": times, "value": [10, 30], "uncertain": [0, 1]}
    assert pump["codes"]["names"] == [["stopped"], ["running"]]
    assert pump["codes"]["seen"] == [[0], [0, 1], [1], [1]]
    assert (level["unit"], level["steps"]["mean"]) == ("m", [2, 2, 2, None])


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (WINDOW, 400, "from 1 to 16 points, but 0 were chosen"),
        (WINDOW + "".join(f"&point=a.b{n}" for n in range(17)), 400, "but 17 were chosen"),
        (f"{WINDOW}&point=meter.flow&steps=4001", 400, "a whole number from 1 to 4000"),
        ("from=5&to=5&point=meter.flow", 400, "must be the later one"),
        (f"{WINDOW}&point=flow", 400, '"flow" is not DEVICE.POINT'),
        (f"{WINDOW}&point=meter.flov", 404, 'no point "flov"'),
        (f"{WINDOW}&point=metre.flow", 404, 'no device "metre"'),
    ],
)
def test_a_mistake_is_explained(plant, arguments, status, message):
    reply = plant.get(f"/ui/trend-data?{arguments}")
    assert reply.status == status
    assert message in json.loads(reply.body)["error"]


@pytest.mark.slow
def test_a_reader_is_started_once_and_then_answers(plant):
    readers = Readers(CollectorPlant(plant.collector))
    with closing(readers):
        assert [readers.start_first(), readers.start_first()] == [True, False]
        read = methodcaller("trend", "removed", "level", START_MS, START_MS + 1000, 1)
        assert readers.call(read, lambda: False).highest == (2, START_MS, True)
