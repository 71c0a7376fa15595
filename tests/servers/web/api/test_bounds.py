"""Long answers, slow clients and failures: each ends clearly, and leaves the server usable."""

import http.client
import io
import json
import os
import socket
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from multiprocessing import Pipe
from pathlib import Path
from random import Random
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo

import pandas
import pytest

from historian.model.errors import Failure
from historian.model.queries import Rows
from historian.servers.web import connections
from historian.servers.web.api import process, readers
from tests.support.api import LOGGER_POINTS, LOGGER_POLLS, error, plant_with_history, rows
from tests.support.waiting import wait_until
from tests.support.web import running_plant

pytestmark = pytest.mark.slow

LONG = "samples?device=logger"
SHORT = "samples?point=water.pump"
ENDLESS = "report?point=water.volume_sum&by=hour&from=1990&to=2100&format=xlsx"
"""It is counted before its first byte, which takes many seconds."""


@pytest.fixture
def children(monkeypatch):
    """The reader processes that serve a request or have served one during the test."""
    used, ask = [], readers._ReaderProcess.ask

    def note(self, question):
        used.append(self.child)
        ask(self, question)

    monkeypatch.setattr(readers._ReaderProcess, "ask", note)
    return used


@contextmanager
def sent(plant, address, version="1.1"):
    """Send a request from a client with a small buffer, and yield its socket."""
    url = urlsplit(plant.url)
    with socket.socket() as client:
        client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 65_536)
        client.settimeout(60)
        client.connect((url.hostname, url.port))
        client.sendall(f"GET /api/v1/{address} HTTP/{version}\r\nHost: localhost\r\n\r\n".encode())
        yield client


@contextmanager
def begun(plant, address, version="1.1"):
    """Yield an answer of which only the headers have been read."""
    with (
        sent(plant, address, version) as client,
        closing(http.client.HTTPResponse(client)) as reply,
    ):
        reply.begin()
        assert reply.status == 200
        yield reply


def has_ended(child):
    return child.returncode is not None


def test_a_long_answer_is_complete_and_comes_from_a_process_of_low_priority(plant, children):
    assert len(rows(plant, LONG)) == LOGGER_POINTS * LOGGER_POLLS
    rows(plant, SHORT)
    first, second = children
    assert first is second
    own = os.getpriority(os.PRIO_PROCESS, 0)
    assert os.getpriority(os.PRIO_PROCESS, first.pid) == min(own + 10, 19)


def test_an_answer_that_fails_half_way_has_no_end(plant, children):
    with begun(plant, LONG) as reply:
        children[0].kill()
        with pytest.raises(http.client.IncompleteRead) as caught:
            reply.read()
    assert b"This answer is incomplete. The process that reads" in caught.value.partial[-200:]
    assert rows(plant, SHORT)


@pytest.mark.parametrize(("format", "parse"), [("json", json.load), ("csv", pandas.read_csv)])
def test_through_an_old_proxy_an_incomplete_answer_cannot_be_parsed(
    plant, children, monkeypatch, format, parse
):
    monkeypatch.setattr("historian.servers.web.budget.Budget.pace", kill_after_headers(children))
    with begun(plant, f"{LONG}&format={format}", version="1.0") as reply:
        body = reply.read()
    assert b"This answer is incomplete" in body[-200:]
    with pytest.raises(ValueError, match=r"EOF inside string|Expecting"):
        parse(io.BytesIO(body))


def kill_after_headers(children):
    """Return a `Budget.pace` that kills the reader. Only a stream calls it with a reserve."""

    def pace(_, reserve_seconds=0, **_options):
        if reserve_seconds:
            children[0].kill()

    return pace


def test_a_failure_before_the_first_byte_is_an_error(plant, children):
    with ThreadPoolExecutor() as pool:
        answer = pool.submit(error, plant, ENDLESS, 500)
        wait_until(lambda: children)[0].kill()
        assert "The process that reads the history failed" in answer.result()


def test_a_broken_profile_is_not_the_clients_mistake(tmp_path):
    (tmp_path / "tank.toml").write_text("[points.level]\nregister = 0\n")
    tank = '[devices.tank]\nadapter = "modbus"\nbus = "line1"\naddress = 2\nprofile = "tank.toml"'
    with running_plant(tmp_path, more=tank) as plant:
        (tmp_path / "tank.toml").write_text("[points")
        assert "tank.toml" in error(plant, "events", 500)
        (tmp_path / "tank.toml").write_text("[points.level]\nregister = 0\n")
        assert rows(plant, "events")


def test_a_workbook_that_fails_half_way_cannot_be_opened():
    def cells():
        chance = Random(1)
        yield from ((chance.random(),) for _ in range(50_000))
        raise Failure("The store is damaged.")

    question = readers.Question(Rows(["value"], cells(), tuple, str), "xlsx", ZoneInfo("UTC"))
    ours, theirs = Pipe()
    parts = []
    with ours, theirs, ThreadPoolExecutor() as pool:
        pool.submit(process._answer, question, None, theirs)
        while isinstance(reply := ours.recv(), bytes):
            parts.append(reply)
    assert str(reply) == "The store is damaged."
    assert parts
    assert not zipfile.is_zipfile(io.BytesIO(b"".join(parts)))


def test_a_busy_api_says_so_and_live_values_do_not_wait(plant, monkeypatch):
    with ExitStack() as stack:
        for _ in range(readers.PROCESSES):
            stack.enter_context(begun(plant, LONG))
        with monkeypatch.context() as patch:
            patch.setattr(readers, "WAIT_SECONDS", 0)
            assert "busy" in error(plant, SHORT, 503)
            assert plant.get(f"/api/v1/{SHORT}").headers["Retry-After"] == "5"
        waiting = [stack.enter_context(sent(plant, SHORT)) for _ in range(30)]
        assert rows(plant, "latest")
        assert plant.get("/").status == 200
        assert waiting[-1].recv(12) == b"HTTP/1.1 503"
    wait_until(lambda: plant.get(f"/api/v1/{SHORT}").status == 200)


def test_requests_wait_for_a_free_process(plant):
    with ThreadPoolExecutor(6) as pool:
        assert all(pool.map(lambda _: rows(plant, SHORT), range(24)))


def test_a_client_that_stops_reading_is_disconnected(plant, children, monkeypatch):
    monkeypatch.setattr(connections, "STALLED_SECONDS", 0.2)
    with begun(plant, LONG) as reply:
        wait_until(lambda: has_ended(children[0]))
        with pytest.raises((http.client.IncompleteRead, ConnectionError)):
            reply.read()


@pytest.mark.parametrize(("opened", "address"), [(begun, LONG), (sent, ENDLESS)])
def test_the_work_ends_when_the_client_leaves(plant, children, opened, address):
    with opened(plant, address):
        wait_until(lambda: children)
    wait_until(lambda: has_ended(children[0]))


def test_head_leaves_no_process_busy(plant):
    for _ in range(readers.PROCESSES + 1):
        reply = plant.get(f"/api/v1/{LONG}", "HEAD")
        assert (reply.status, reply.body) == (200, "")


def test_an_answer_that_takes_too_long_is_refused(plant, children, monkeypatch):
    monkeypatch.setattr(readers, "ANSWER_SECONDS", 0.1)
    assert "shorter range" in error(plant, ENDLESS, 422)
    assert has_ended(children[0])


def test_an_unused_process_is_ended(plant, children, monkeypatch):
    rows(plant, SHORT)
    monkeypatch.setattr(readers, "IDLE_SECONDS", 0)
    wait_until(lambda: has_ended(children[0]))


def test_it_follows_a_reload_but_not_an_edit_and_ends_with_the_collector(tmp_path, children):
    outside = "samples?point=water.flow&every=year&agg=outside"
    with ExitStack() as stack:
        with plant_with_history(tmp_path) as plant:
            path = Path(plant.collector.config.path)
            path.write_text(path.read_text().replace("high = 5", "high = 50"))
            assert any(row["value"] for row in rows(plant, outside))
            plant.collector.reload("test")
            assert not any(row["value"] for row in rows(plant, outside))
            reply = stack.enter_context(begun(plant, LONG))
        wait_until(lambda: all(map(has_ended, children)))
        with pytest.raises((http.client.IncompleteRead, ConnectionError)):
            reply.read()
