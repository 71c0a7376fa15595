"""An output that gets error answers for minutes is blocked. One that cannot connect is not."""

import errno
import json
import socket
import threading
from contextlib import closing

import pytest

from historian.collector import collector as collector_module
from historian.model.batch import Batch
from historian.model.clock import Clock
from historian.outputs import forwarder as forwarder_module
from historian.outputs import health, http, sender
from historian.outputs.delivery import is_outage
from historian.outputs.forwarder import Forwarder
from historian.outputs.webhook import WebhookOptions, WebhookOutput
from historian.sdk import Unavailable
from historian.testing import SimulatedLine
from tests.support.forwarding import Memory, influx_output, raising
from tests.support.http_server import Reply, Server, stall
from tests.support.influx_stand_in import InfluxStandIn
from tests.support.plant import collecting, device_table, events, meter, samples, write_config
from tests.support.records import event
from tests.support.waiting import free_port, wait_until

REFUSAL, OUTAGE = Unavailable("hunter2 is over its quota"), ConnectionRefusedError()


@pytest.fixture
def attempt(site):
    """Makes one attempt at a time on the clock, and returns what blocks the output."""
    output, now = Memory(), [0.0]
    clock = Clock(monotonic=lambda: now[0])
    forwarder = Forwarder("central", lambda: output, site.folder, site.submit, clock)

    def run(seconds, error=None):
        now[0], output.check = seconds, raising(error) if error else lambda batch: None
        site.collect([seconds])
        forwarder._attempt()
        return forwarder.status().blocked_by

    return run


def test_a_plugin_is_blocked_after_five_minutes_and_until_it_delivers(attempt):
    assert [attempt(0, REFUSAL), attempt(299, REFUSAL)] == [None, None]
    assert attempt(300, REFUSAL) == attempt(400, OUTAGE) == "*** is over its quota"
    assert [attempt(500), attempt(600, REFUSAL), attempt(899, REFUSAL)] == [""] * 3


def test_an_outage_does_not_add_to_or_reset_the_time(attempt):
    story = {0: None, 1: REFUSAL, 201: REFUSAL, 202: OUTAGE, 9000: OUTAGE, 9001: REFUSAL}
    assert {attempt(seconds, error) for seconds, error in story.items()} == {""}
    assert attempt(9101, REFUSAL)


@pytest.mark.parametrize(
    ("cause", "outage"),
    [
        (socket.gaierror(), True),
        (OSError(errno.ENETUNREACH, ""), True),
        (PermissionError(), False),
        (ConnectionResetError(), False),
        (None, False),
    ],
)
def test_an_outage_is_recognised_by_the_cause_of_a_plugins_error(cause, outage):
    error = Unavailable("not now")
    error.__context__ = cause
    assert is_outage(error) is outage


@pytest.mark.parametrize(
    "make", [influx_output, lambda url: WebhookOutput("north", WebhookOptions(url=url))]
)
def test_the_built_in_outputs_tell_an_outage_from_an_answer(make, monkeypatch):
    def outage_at(url):
        with closing(make(url)) as output, pytest.raises(Unavailable) as caught:
            output.send(Batch(events=[event()]))
        return is_outage(caught.value)

    assert outage_at(f"http://127.0.0.1:{free_port()}")
    with Server() as server:
        server.fault = Reply(402)
        assert not outage_at(server.url)
        server.fault = stall
        monkeypatch.setattr(http, "TIMEOUT_SECONDS", 0.2)
        assert outage_at(server.url)


@pytest.fixture
def quick(monkeypatch):
    monkeypatch.setattr(health, "BLOCKED_SECONDS", 0)
    monkeypatch.setattr(collector_module, "_ALARM_SECONDS", 0)
    monkeypatch.setattr(collector_module, "_FIRST_HEALTH_SECONDS", 0)
    monkeypatch.setattr(forwarder_module, "GATHER_SECONDS", 0.05)
    monkeypatch.setattr(sender, "MAX_BACKOFF_SECONDS", 0.05)


def influx_table(url):
    return f'[outputs.cloud]\ntype = "influxdb"\nurl = "{url}"\ntoken = "s3cret-token"'


def test_the_alarm_is_raised_survives_a_restart_is_cleared_and_is_retired(tmp_path, quick):
    def story():
        return [each for each in events(tmp_path, "alarm") if each.subject == "blocked_cloud"]

    refusal = Reply(400, json.dumps({"message": "a new reason for s3cret-token"}))
    with SimulatedLine([meter()]) as line, InfluxStandIn(3) as server:
        path = write_config(tmp_path, line.port, device_table("tank"), influx_table(server.url))
        server.fault = refusal
        with collecting(path):
            wait_until(story)
        with collecting(path) as collector:
            wait_until(lambda: collector.status().outputs[0].blocked_by)
            waiting = len(samples(tmp_path, "tank"))
            assert len(story()) == 1
            server.fault = None
            wait_until(lambda: len(story()) == 2 and len(server.rows("modbus")) >= waiting)
            assert collector.status().outputs[0].rejected == 0
            server.fault = refusal
            wait_until(lambda: len(story()) == 3)
            write_config(tmp_path, line.port)
            collector.reload("ada")
    came, _, _, closed = story()
    assert [each.new for each in story()] == ["active", "clear"] * 2
    assert came.severity == "critical"
    assert "Output cloud is blocked" in came.message
    assert "400 (a new reason for ***)" in came.message
    assert "its output was removed" in closed.message


def test_a_query_that_hangs_delays_no_delivery(tmp_path, quick, monkeypatch):
    asked = threading.Event()

    def hang_on_queries(server, request):
        if request.path != "/query":
            return server.answer(request)
        asked.set()
        return stall(server, request)

    monkeypatch.setattr(http, "TIMEOUT_SECONDS", 1000)
    with SimulatedLine([meter()]) as line, InfluxStandIn(3) as server:
        tables = device_table("tank") + "counter = true", influx_table(server.url)
        path = write_config(tmp_path, line.port, *tables)
        server.fault = hang_on_queries
        with collecting(path):  # Totals are compared only if the store has a counter.
            wait_until(lambda: len(server.rows("modbus")) > 3)
        with collecting(path):
            wait_until(asked.is_set)
            sent = len(server.rows("modbus"))
            wait_until(lambda: len(server.rows("modbus")) > sent + 3)
