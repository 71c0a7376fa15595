"""The control socket under generated requests: none may crash an operation or stop collecting."""

import json
import logging
from contextlib import contextmanager
from logging.handlers import BufferingHandler

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from historian import host
from historian.config import plugins
from historian.control.client import SOCKET_NAME
from historian.control.operations import OPERATIONS
from historian.history.seals.content import Details
from historian.model.seals import Seal
from historian.testing import SimulatedLine
from tests.release.plant import PLUGIN
from tests.release.plugin.kiln.simulator import KilnSimulator
from tests.support.counters import at
from tests.support.fuzzing import JSON, mixed
from tests.support.plant import collecting, events, wait_for_more, write_config
from tests.support.records import NOW_MS
from tests.support.waiting import wait_until

pytestmark = pytest.mark.slow

KILN = """
[devices.kiln]
adapter = "kiln"
bus = "line1"
address = 7
interval = "100ms"
gap = "0s"
gas_unit = "L"
allow_writes = ["setpoint", "clock"]
tables.curve.steps = 2
points.temperature.high = 1
[devices.lab]
adapter = "manual"
points.well = { counter = true, rollover = 10000 }
"""
"""The kiln has settings, a clock, a table, a counter and an active alarm."""
PORT = "<the kiln's port>"
QUESTION = {
    "station": {"address": 7, "framing": "tcp", "timeout_seconds": 5.0, "gap_seconds": 0.0},
    "pdu": "0300000001",
    "shapes": [("0302", 4)],
}
PLAN = {"name": "plan", "follows": "", "message": "Imported."}

JANUARY = at("2024-01-01"), at("2024-02-01")
SEAL = Seal(1, "2024-01", False, *JANUARY, "UTC", "00:00", NOW_MS, "", "", 0, 0, (), "")

TEXT = mixed("kiln", "gas", "setpoint", "900") | st.just("\udcff")
"""Python passes a command line that is not UTF-8 on with surrogates such as this one."""
IDS = st.lists(st.integers(), max_size=2)
DEVICE = ("kiln", TEXT)
MONTH = ("2024-01", st.sampled_from(["1970-01", "2024-02", "8999-12"]))
SCOPE = {
    "device": ("kiln", TEXT | st.sampled_from([None, "collector"])),
    "alarm": ("temperature_high", TEXT | st.none()),
}
ARGUMENTS = {
    "status": {},
    "reload": {},
    "ack": {"device": DEVICE, "alarm": ("temperature_high", TEXT), "note": ("Seen.", TEXT)},
    "shelve": SCOPE | {"duration": ("2h", TEXT), "note": ("Service.", TEXT)},
    "unshelve": SCOPE | {"note": ("", TEXT)},
    "tested": {"output": ("pager", TEXT)},
    "ask": {
        "port": (PORT, st.just("./unplugged")),
        "question": (
            QUESTION,
            st.none() | st.binary(min_size=1).map(lambda pdu: QUESTION | {"pdu": pdu.hex()}),
        ),
    },
    "adjust": {
        "device": DEVICE,
        "point": ("gas", TEXT),
        "at_ms": (NOW_MS, st.integers(-NOW_MS, 100 * NOW_MS)),
        "quantity": (1.5, st.floats()),
        "note": ("A leak.", TEXT),
    },
    "enter": {
        "device": ("lab", TEXT),
        "point": ("well", TEXT),
        "value": ("12,5", TEXT | st.floats().map(str)),
        "at": (None, TEXT | st.sampled_from(["-1h", "2026-03-01", "1970", "1900", "9000"])),
        "note": ("Read.", TEXT),
        "correct": (False, st.booleans()),
    },
    "freeze": {"month": MONTH, "note": (None, TEXT)},
    "close": {
        "frozen": (SEAL, st.just(SEAL._replace(previous="0" * 64))),
        "details": (Details([], {}, {}, [], "", {}).to_json(), st.nothing()),
    },
    "reopen": {"month": MONTH, "note": ("A mistake.", TEXT)},
    "calculate": {"start": (None, st.none())},
    "review": {"device": DEVICE, "booked": ([], IDS), "excluded": ([], IDS), "note": (None, TEXT)},
    "close-spans": {"device": DEVICE, "points": (["gas"], st.lists(TEXT, max_size=2))},
    "import": {"plan": (None, st.just(PLAN) | TEXT.map(lambda text: PLAN | {"follows": text}))},
    "read": {"device": DEVICE, "trace": (False, st.booleans())},
    "settings": {"device": DEVICE},
    "restore": {
        "device": DEVICE,
        "saved": (
            {"setpoint": 1000},
            st.dictionaries(st.just("setpoint") | TEXT, TEXT | st.floats() | st.integers()),
        ),
    },
    "write": {"device": DEVICE, "setting": ("setpoint", TEXT), "value": ("1000", TEXT)},
    "sync-clock": {"device": DEVICE},
    "sweep": {"device": DEVICE, "table": ("curve", TEXT)},
}
"""For each argument: a value that works, and other values of the type that a command sends."""


class Client:
    def __init__(self, folder, port):
        self.folder, self.port = folder, port

    def send(self, line):
        with host.connect_locally(self.folder / "data" / SOCKET_NAME) as connection:
            connection.settimeout(60)
            connection.sendall(line.replace(b"\n", b"") + b"\n")
            with connection.makefile("rb") as incoming:
                return json.loads(incoming.readline())

    def perform(self, operation, **changed):
        (self.folder / "data" / PLAN["name"]).write_bytes(b"\0\0\0\7damaged")
        arguments = {key: works for key, (works, _) in ARGUMENTS[operation].items()} | changed
        request = json.dumps({"operation": operation, "arguments": arguments})
        return self.send(request.replace(PORT, self.port).encode())


@pytest.fixture
def client(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(PLUGIN)
    plugins.installed.cache_clear()
    with (
        SimulatedLine([KilnSimulator()], "tcp") as line,
        collecting(write_config(tmp_path, line.port, KILN, bus='timeout = "10s"')),
    ):
        wait_until(lambda: events(tmp_path, "alarm", "kiln"))
        client = Client(tmp_path, line.port)
        yield client
        wait_for_more(tmp_path, "kiln")
        assert client.perform("status")["result"]["problems"] == []
    plugins.installed.cache_clear()


@contextmanager
def no_crash():
    """Fail if the collector logs a traceback. It answers a crash with an ordinary error reply."""
    handler = BufferingHandler(capacity=10**6)
    logging.getLogger().addHandler(handler)
    try:
        yield
    finally:
        logging.getLogger().removeHandler(handler)
    for record in handler.buffer:
        if record.exc_info:
            raise AssertionError(record.getMessage()) from record.exc_info[1]


def changes(operation, values=None):
    """Generate other values for one or two of the operation's arguments."""
    pairs = [
        st.tuples(st.just(key), others if values is None else values)
        for key, (_, others) in ARGUMENTS[operation].items()
    ]
    return st.lists(st.one_of(pairs), min_size=1, max_size=2).map(dict) if pairs else st.just({})


@pytest.mark.parametrize("operation", OPERATIONS)
def test_an_operation_succeeds_or_is_refused_whatever_the_user_types(client, operation):
    if operation == "freeze":
        client.perform("adjust", at_ms=SEAL.start_ms)
    elif operation == "reopen":
        client.perform("close")
    with no_crash():
        reply = client.perform(operation)
    assert "result" in reply, reply

    @settings(max_examples=settings().max_examples // 2)
    @given(changes(operation))
    def check(changed):
        with no_crash():
            assert client.perform(operation, **changed).keys() & {"result", "error"}

    check()


def test_a_crash_is_noticed(client):
    with pytest.raises(AssertionError), no_crash():
        client.perform("ack", note=None)


def test_requests_that_no_command_sends_get_an_answer_and_collecting_goes_on(client):
    @given(JSON.map(json.dumps).map(str.encode) | st.binary() | st.just(b"[" * 50_000))
    def check_malformed(line):
        assert "error" in client.send(line)

    @given(st.sampled_from(sorted(OPERATIONS)), st.data())
    def check_wrong_types(operation, data):
        changed = data.draw(changes(operation, JSON))
        assert client.perform(operation, **changed).keys() & {"result", "error"}

    check_malformed()
    check_wrong_types()
