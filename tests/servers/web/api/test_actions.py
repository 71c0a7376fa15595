"""The four actions of the API: what they store, whom they refuse, and what they cannot reach."""

import re
import threading
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor, as_completed
from itertools import product

import pytest

from historian.collector.plant import CollectorPlant
from historian.control.operations import OPERATIONS
from historian.model.errors import Failure
from historian.sdk import Register
from historian.servers.web.app import make_app
from historian.servers.web.budget import ACTION_REQUESTS, Budget
from historian.servers.web.state import WebState
from tests.support.acting import (
    act,
    basic,
    plant_with_users,
    send,
    set_alarm,
    states,
    stored_events,
)
from tests.support.api import command
from tests.support.waiting import wait_until
from tests.support.web import running_plant

PH = {"device": "lab", "alarm": "ph_high"}
HEAT = {"device": "lab", "point": "heat"}
SHELF = {"for": "1h", "note": "Work"}


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    with plant_with_users(tmp_path_factory.mktemp("plant")) as plant:
        set_alarm(plant, "ph", True)
        yield plant


def test_an_alarm_is_acknowledged_shelved_and_unshelved_in_the_name_of_the_user(plant):
    done = act(plant, "ack", PH | {"note": "Seen"}, user="ben")
    assert done == "ph_high of lab is acknowledged by ben (web)."
    event = stored_events(plant, "alarm")[-1]
    assert (event.actor, event.new, states(plant)) == (
        "ben (web)",
        "acknowledged",
        {"ph_high": "acknowledged"},
    )
    for scope in (PH, {"device": "lab"}, {"all": True}):
        assert act(plant, "shelve", scope | SHELF).startswith("anna (web) shelved ")
        assert states(plant) == {"ph_high": "shelved"}
        assert act(plant, "unshelve", scope).endswith("was ended.")
        assert states(plant) == {"ph_high": "acknowledged"}
    assert [event.actor for event in stored_events(plant, "shelf")] == ["anna (web)"] * 6


def test_the_collectors_alarm_can_be_named_as_a_row_of_alarms_names_it(plant):
    scope = {"device": "", "alarm": "disk_low"}
    assert "disk_low of the collector" in act(plant, "shelve", scope | SHELF)
    assert "was ended" in act(plant, "unshelve", scope)


def test_a_value_is_entered_in_the_sites_zone_and_corrected(plant):
    at = {"at": "2026-03-01T08:00"}
    done = act(plant, "enter", HEAT | at | {"value": "11,25", "correct": None})
    assert done == "Entered 11.25 kWh/m³ for lab.heat at 2026-03-01T08:00:00.000+05:30."
    assert act(plant, "enter", HEAT | at | {"value": 11}, 400).endswith("use `correct`.")
    act(plant, "enter", HEAT | at | {"value": 11.125, "correct": True})
    event = stored_events(plant, "manual")[-1]
    assert (event.old, event.new, event.actor) == ("11.25", "11.125", "anna (web)")
    rows = command(plant, "query lab.heat --from 2026-03-01 --to 2026-03-02 --format jsonl").jsonl()
    assert [row["value"] for row in rows] == [11.125]


@pytest.mark.parametrize(
    ("name", "body", "cause"),
    [
        ("ack", b"{", "not valid JSON"),
        ("ack", b"\xff", "not valid JSON"),
        pytest.param("ack", b"[" * 10_000, "JSON", id="deep"),
        ("ack", [], 'such as `{"device": "water", "alarm": "flow_high"}`'),
        ("ack", {"device": "lab"}, "`alarm` is missing"),
        ("ack", PH | {"notes": ""}, 'did you mean "note"'),
        ("ack", PH | {"note": "x" * 1001}, "more than 1000 characters"),
        ("ack", PH | {"alarm": "ph_hig"}, 'did you mean "ph_high"'),
        ("shelve", SHELF, "Give either `device`, or"),
        ("shelve", SHELF | {"device": ""}, 'There is no device ""'),
        ("shelve", SHELF | PH | {"all": True}, "Give either `device`, or"),
        ("shelve", SHELF | {"all": "false"}, "`all` must be true or false"),
        ("shelve", SHELF | PH | {"for": "32d"}, "`for`: a shelf lasts from 1s to 31d"),
        ("shelve", SHELF | PH | {"for": 60}, '`for` must be text, as in `"for": "2h"`'),
        ("shelve", SHELF | PH | {"note": " "}, "The note is empty"),
        ("enter", HEAT | {"value": True}, "`value` must be a number or text"),
        ("enter", HEAT | {"value": float("nan")}, "is not a number"),
        ("enter", HEAT | {"device": "labb", "value": 11}, 'did you mean "lab"? If'),
        ("enter", HEAT | {"value": 15}, "outside the range"),
        ("enter", HEAT | {"value": 11, "at": "2999-01-01"}, "`at`: 2999-01-01T00:00"),
        ("enter", {"device": "meter", "point": "flow", "value": 1}, "not a manual point"),
    ],
)
def test_a_mistake_is_explained_without_flags_and_changes_nothing(plant, name, body, cause):
    before = [stored_events(plant, kind) for kind in ("alarm", "shelf", "manual")]
    message = act(plant, name, body, 400)
    assert cause in message
    assert "--" not in message
    assert [stored_events(plant, kind) for kind in ("alarm", "shelf", "manual")] == before


def test_an_action_needs_its_right_and_a_json_body(plant):
    assert '"ack"' in act(plant, "ack", PH, 403, user="guest")
    for name, right in (("shelve", "shelve"), ("unshelve", "shelve"), ("enter", "enter")):
        assert f'"{right}"' in act(plant, name, {}, 403, user="ben")
    assert "application/json" in act(plant, "ack", PH, 415, **{"Content-Type": "text/plain"})
    assert "in the JSON body" in act(plant, "ack?note=Seen", PH, 400)
    assert act(plant, "ack", PH, 405, method="GET")


def test_without_users_nobody_can_act(tmp_path):
    with running_plant(tmp_path) as plant:
        assert "only reads" in act(plant, "shelve", SHELF | {"all": True}, 405)


@pytest.mark.slow
def test_an_action_that_is_not_on_disk_is_not_answered_as_done(tmp_path, monkeypatch):
    with plant_with_users(tmp_path) as plant:
        store = plant.collector.recorder.store
        commit = store.commit

        def refuse_shelves(changes):
            if any(event.kind == "shelf" for event in changes.events):
                raise Failure("The disk is full.")
            return commit(changes)

        with monkeypatch.context() as patch:
            patch.setattr(store, "commit", refuse_shelves)
            assert "waits in memory" in act(plant, "shelve", SHELF | PH, 503)
            refused = act(plant, "shelve", SHELF | {"all": True}, 503)
            assert refused == "The collector can store nothing at present: The disk is full."
        plant.collector.recorder.flush()
        assert [event.subject for event in stored_events(plant, "shelf")] == ["ph_high"]


def test_actions_that_wait_for_the_disk_do_not_hold_up_viewers(plant):
    has_begun, may_end = threading.Event(), threading.Event()
    with ThreadPoolExecutor(ACTION_REQUESTS + 2) as pool:
        pool.submit(plant.collector.recorder.call, lambda: (has_begun.set(), may_end.wait(60)))
        assert has_begun.wait(60)
        try:
            sent = [pool.submit(send, plant, "/api/v1/ack", PH) for _ in range(ACTION_REQUESTS + 1)]
            assert next(as_completed(sent)).result().status == 503
            assert "Add acid" in plant.get("/ui/alarms", Authorization=basic("guest")).text
            assert sum(each.done() for each in sent) == 1
        finally:
            may_end.set()
    assert sorted(each.result().status for each in sent) == [200] * ACTION_REQUESTS + [503]


_WRITABLE = """
[devices.plc]
adapter = "modbus"
bus = "line1"
address = 1
interval = "1h"
allow_writes = ["*"]
points.flow = { register = 1 }
points.setpoint = { register = 0, setting = true }
"""


@pytest.mark.slow
def test_no_route_and_no_method_reaches_an_instrument(tmp_path):
    """After the first poll the line is silent, so any frame would come from a request."""
    with plant_with_users(tmp_path) as plant:
        path, collector = plant.collector.config.path, plant.collector
        path.write_text(path.read_text().partition("[devices.meter]")[0] + _WRITABLE)
        plant.simulator.put(Register(0), 1, writable=True)
        collector.reload("test")
        wait_until(lambda: collector.latest_samples("plc"))
        assert command(plant, "settings plc").code == 0
        seen = len(plant.line.requests)

        state = WebState(CollectorPlant(collector), Budget())
        rules = make_app(state, collector.config.servers["web"]).url_map.iter_rules()
        paths = {path for rule in rules for path in _paths(rule)}
        assert {"/api/v1/enter", "/api/v1/latest", "/ui/device/plc"} <= paths
        paths |= {f"/api/v1/{name}" for name in OPERATIONS}
        write = {"device": "plc", "point": "setpoint", "value": 7}
        statuses = defaultdict(set)
        for path, method in product(
            paths, ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS")
        ):
            bodies = [write, write | {"correct": True, "at": "now"}, SHELF | {"device": "plc"}]
            for query in ("", "?point=plc.flow", "?device=plc") if method == "GET" else ("",):
                for body in bodies if method == "POST" else bodies[:1]:
                    statuses[send(plant, path + query, body, method=method).status].add(path)
        assert {200, 400, 404, 405} <= statuses.keys()
        assert statuses[401] | statuses[403] | statuses[429] | statuses[500] <= {"/ui/sign-in"}
        assert plant.line.requests[seen:] == []

        # The same record does show a write that comes through the control socket.
        assert command(plant, "write plc setpoint 7").code == 0
        assert {frame.pdu[0] for frame in plant.line.requests[seen:]} & {6, 16}


def _paths(rule):
    """Return a rule's paths, with each listed choice or else the device in place of a variable."""
    parts = [
        found[1].split(",")
        if (found := re.match(r"<any\((.*)\)", part))
        else [re.sub("<.*>", "plc", part)]
        for part in rule.rule.split("/")
    ]
    return map("/".join, product(*parts))
