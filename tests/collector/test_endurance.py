"""Tests that the collector survives a failing or slow disk, a bad record and a hung plugin."""

import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from itertools import pairwise

import pytest

from historian.collector import inbox
from historian.collector.recorder import Recorder
from historian.config.load import load_config
from historian.control.client import ask
from historian.history.downtime import downtime
from historian.model.batch import State
from historian.model.clock import SYSTEM_CLOCK
from historian.model.errors import Failure
from historian.model.events import Row
from historian.sdk import Register
from historian.sources.modbus import bus, runner
from historian.store import Reader
from historian.store.database import StoreUnwritable
from historian.testing import SimulatedLine
from tests.support.configs import plugin_installer
from tests.support.plant import (
    collecting,
    device_table,
    events,
    meter,
    samples,
    wait_for_more,
    wait_for_polls,
    write_config,
)
from tests.support.waiting import wait_until

pytestmark = pytest.mark.slow

PLUGIN = """
    import threading
    entered, released, returned = threading.Event(), threading.Event(), threading.Event()
    made = []
    class Plugin(Adapter):
        sdk_version = 1
        points = (Point("level", Register(0)),)
        {}
"""
HANGS_ONCE = """def poll(self, device):
            reading = super().poll(device)
            if not entered.is_set():
                entered.set()
                released.wait(60)
                reading.set("level", 666)
                made.append(threading.current_thread())
            return reading
"""
ODD = '[devices.odd]\nadapter = "odd"\nbus = "line1"\naddress = 2\ninterval = "50ms"'


@pytest.fixture
def tank_meter():
    return meter(1, {0: 111, 200: 222})


@pytest.fixture
def line(tank_meter):
    with SimulatedLine([tank_meter, meter(2)]) as line:
        yield line


@contextmanager
def plugin(folder, body):
    with plugin_installer(folder) as install:
        yield __import__(install("odd", PLUGIN.format(body)))


def refuse(*_):
    raise StoreUnwritable("the disk is full")


@pytest.mark.parametrize("disk", ["refuses", "stalls"])
def test_what_does_not_fit_in_memory_is_counted_and_explains_its_gap(
    tmp_path, line, monkeypatch, disk
):
    monkeypatch.setattr(inbox, "MAX_WAITING_VALUES", 200)
    config = write_config(tmp_path, line.port, bus='timeout = "5s"')
    with collecting(config) as collector, monkeypatch.context() as patch:
        store, mended = collector.recorder.store, threading.Event()
        commit = store.commit
        patch.setattr(
            store, "commit", refuse if disk == "refuses" else lambda c: mended.wait() and commit(c)
        )
        wait_for_polls(line, 30)
        live_ms = collector.latest_samples("tank")[0].time_ms
        patch.undo()
        mended.set()
        wait_until(lambda: any("are lost" in event.message for event in events(tmp_path)))
        wait_for_more(tmp_path, "tank")
        tally = collector.status().devices[0].tally
    losses = [event.message.split()[6] for event in events(tmp_path) if "are lost" in event.message]
    assert len(samples(tmp_path)) + sum(map(int, losses)) in (tally.polls, tally.polls - 1)
    with Reader(tmp_path / "data") as reader:
        dropped = [gap for gap in downtime(reader) if gap.reason == "dropped"]
    assert any(gap.start_ms <= live_ms <= gap.end_ms for gap in dropped)


def test_the_pipeline_and_live_values_continue_while_a_commit_stalls(
    tmp_path, line, tank_meter, monkeypatch
):
    config = write_config(tmp_path, line.port, device_table("tank") + "high = 500")
    with collecting(config) as collector:
        store, stalled, released = collector.recorder.store, threading.Event(), threading.Event()
        commit = store.commit
        monkeypatch.setattr(
            store, "commit", lambda changes: (stalled.set(), released.wait(60), commit(changes))[2]
        )
        assert stalled.wait(30)
        # A command that waits for the disk must not block the pipeline.
        threading.Thread(target=collector.recorder.flush).start()
        tank_meter.put(Register(0), 777)
        wait_until(collector.recorder.pipeline.active_alarms)
        assert collector.latest_samples("tank")[0].value == 777
        assert not events(tmp_path, "alarm")
        released.set()
    (tank,) = collector.status().devices
    assert len(samples(tmp_path)) in (tank.tally.polls, tank.tally.polls - 1)
    assert [event.subject for event in events(tmp_path, "alarm")] == ["level_high"]


def test_live_values_update_while_a_command_waits_for_the_disk(tmp_path, line, tank_meter):
    with collecting(write_config(tmp_path, line.port)) as collector:
        entered, released = threading.Event(), threading.Event()
        work = partial(collector.recorder.call, lambda: (entered.set(), released.wait(60)))
        threading.Thread(target=work).start()
        assert entered.wait(30)
        tank_meter.put(Register(0), 777)
        wait_until(lambda: [each.value for each in collector.latest_samples("tank")] == [777])
        released.set()


def test_a_reading_that_an_adapter_returns_twice_is_stored_at_both_times(tmp_path, line):
    body = """def poll(self, device):
            made[:] = made or [super().poll(device)]
            return made[0]
    """
    with plugin(tmp_path, body), collecting(write_config(tmp_path, line.port, ODD)):
        wait_for_more(tmp_path, "odd", 10)
    times = [sample.time_ms for sample in samples(tmp_path)]
    assert min(later - earlier for earlier, later in pairwise(times)) >= 5


def test_a_disk_that_fails_repeatedly_records_a_limited_number_of_events(tmp_path, monkeypatch):
    recorder = Recorder(load_config(write_config(tmp_path, "/absent")), SYSTEM_CLOCK)
    recorder.start()
    for _ in range(40):
        with monkeypatch.context() as patch:
            patch.setattr(recorder.store, "commit", refuse)
            recorder.call(lambda: recorder.changes.states.update(waiting=True))
        recorder.flush()
    recorder.event("stop", "info", "The collector stopped.")
    recorder.stop()
    *told, _ = events(tmp_path)
    assert len(told) < 25
    assert "can be written again" in told[-1].message


def test_continuous_polling_slows_down_while_the_recorder_is_behind(tmp_path, line):
    config = write_config(tmp_path, line.port, device_table("tank", interval="0s"))
    with collecting(config) as collector:
        released = threading.Event()
        threading.Thread(target=collector.recorder.call, args=[lambda: released.wait(60)]).start()
        wait_until(collector.recorder.is_behind)
        wait_for_polls(line, 12)
        times = [request.time for request in line.requests[-6:]]
        released.set()
    assert times[-1] - times[0] > 0.15


@pytest.mark.parametrize(
    "poison", [State("odd/set", {1}), Row("link", 2**70, {}, {"up": 1.0})], ids=["state", "row"]
)
def test_a_record_that_cannot_be_stored_blocks_no_other(tmp_path, line, poison):
    with collecting(write_config(tmp_path, line.port)) as collector:
        collector.recorder.submit(poison)
        collector.recorder.event("beside", "info", "It came with the poison.")
        wait_for_more(tmp_path, "tank", 10)
    found = {event.subject: event.message for event in events(tmp_path)}
    assert "left out: 1 " in found["unstorable"]
    assert "beside" in found


def test_a_call_that_races_with_the_stop_is_answered(tmp_path):
    recorder = Recorder(load_config(write_config(tmp_path, "/absent")), SYSTEM_CLOCK)
    # The recorder's thread is not running, as if it had just finished its last cycle.
    with ThreadPoolExecutor() as pool:
        early = pool.submit(recorder.call, lambda: "done")
        wait_until(lambda: recorder._calls)
        recorder.stop()
        assert early.result(30) == "done"
    with pytest.raises(Failure, match="stopping"):
        recorder.flush()


def test_a_reload_works_while_the_store_is_unwritable(tmp_path, line, monkeypatch):
    with collecting(write_config(tmp_path, line.port)) as collector:
        monkeypatch.setattr(collector.recorder.store, "_ready", refuse)
        write_config(tmp_path, line.port, device_table("well", 2))
        collector.reload("tester")
        wait_until(lambda: collector.latest_samples("well"))
        monkeypatch.undo()
        wait_for_more(tmp_path, "well")


def test_a_reply_from_before_a_reload_is_not_accepted_by_the_new_bus(tmp_path, line):
    line.tamper(lambda request, frame: [0.6, frame])
    with collecting(write_config(tmp_path, line.port, bus='timeout = "2s"')) as collector:
        wait_for_polls(line, 1)
        other = device_table("well").replace("register = 0", "register = 200")
        write_config(tmp_path, line.port, other, bus='timeout = "1500ms"')
        collector.reload("tester")
        wait_for_more(tmp_path, "well")
    assert {sample.value for sample in samples(tmp_path, "well")} == {222}


def test_an_adapter_that_cannot_be_created_at_a_reload_stops_only_its_device(tmp_path, line):
    body = """def __init__(self, *arguments):
            if released.is_set():
                raise OSError("no licence")
            super().__init__(*arguments)
    """
    with plugin(tmp_path, body) as odd, collecting(write_config(tmp_path, line.port)) as collector:
        collector.before_reload.append(lambda config: odd.released.set())
        write_config(tmp_path, line.port, device_table("tank"), ODD)
        collector.reload("tester")
        wait_for_more(tmp_path, "tank")
        assert collector.status().problems == ["odd is failed"]
        odd.released.clear()
        collector.before_reload.pop()
        collector.reload("tester")
        wait_for_more(tmp_path, "odd")


def test_an_adapter_cannot_end_the_thread_of_its_bus(tmp_path, line):
    body = "def poll(self, device): entered.set(); raise KeyboardInterrupt"
    with plugin(tmp_path, body) as odd:
        config = write_config(tmp_path, line.port, device_table("tank"), ODD)
        with collecting(config):
            assert odd.entered.wait(30)
            wait_for_more(tmp_path, "tank", 10)


def test_a_hung_bus_refuses_commands_and_is_replaced_by_a_reload(tmp_path, line, monkeypatch):
    monkeypatch.setattr(bus, "HUNG_SECONDS", -4.5)
    monkeypatch.setattr(runner, "STOP_SECONDS", 0.2)
    with plugin(tmp_path, HANGS_ONCE) as odd:
        with collecting(write_config(tmp_path, line.port, ODD)) as collector:
            assert odd.entered.wait(30)
            with pytest.raises(Failure, match="line1 is hung"):
                ask(collector.config, "read", device="odd", trace=False)
            collector.reload("tester")
            wait_for_more(tmp_path, "odd")
            odd.released.set()
            wait_until(lambda: odd.made and not odd.made[0].is_alive())
        assert 666 not in {sample.value for sample in samples(tmp_path)}


def test_a_name_lookup_that_hangs_stalls_neither_other_buses_nor_the_stop(
    tmp_path, line, monkeypatch
):
    asked, released = threading.Event(), threading.Event()

    def hang(*_):
        asked.set()
        released.wait(60)
        raise socket.gaierror("no answer")

    monkeypatch.setattr(socket, "getaddrinfo", hang)
    monkeypatch.setattr(runner, "STOP_SECONDS", 0.2)
    far = '[buses.far]\nport = "tcp://localhost:1"', device_table("well", bus="far")
    config = write_config(tmp_path, line.port, device_table("tank"), *far)
    with ThreadPoolExecutor() as pool:
        with collecting(config) as collector:
            assert asked.wait(30)
            command = pool.submit(ask, collector.config, "read", device="well", trace=False)
            wait_for_more(tmp_path, "tank", 5)
        assert isinstance(command.exception(30), Failure)
    released.set()
