"""A device without a bus or an address, from its configuration to the store and the commands."""

from contextlib import contextmanager
from datetime import datetime
from urllib.request import urlopen

import pytest

from historian.control.client import ask
from historian.model.errors import UsageError
from historian.testing import SimulatedLine
from tests.support.cli import historian
from tests.support.configs import plugin_installer, refusal
from tests.support.plant import (
    collecting,
    device_table,
    events,
    meter,
    samples,
    wait_for_more,
    write_config,
)
from tests.support.waiting import wait_until

SOURCE = """
    sinks, stopped = [], []
    class Own(Options):
        fails: bool = False
    class Plugin(Source):
        sdk_version = 2
        options_model = Own
        points = (
            Point("level", unit="m", scale=0.1),
            Point("volume", unit="m3", counter=True, hold_seconds=5 * 3600),
        )
        alarms = (Alarm("battery", "The battery is low."),)
        def run(self, sink):
            if self.options.fails:
                raise OSError("no antenna")
            sinks.append(sink)
            sink.wait()
            stopped.append(self)
"""
HOUR_MS = 3_600_000
RADIO = '[devices.radio]\nadapter = "radio"\noffline_after = "0s"\n{}\npoints.level.high = 5\n'


@pytest.fixture
def radio(tmp_path):
    with plugin_installer(tmp_path) as install:
        yield __import__(install("radio", SOURCE))


def configure(folder, more="", top=""):
    path = folder / "historian.toml"
    path.write_text(f'site = "plant"\n{top}\n{RADIO.format(more)}')
    return path


@contextmanager
def receiving(path, radio):
    """Yield the collector, and the sink that the source has got."""
    known = len(radio.sinks)
    with collecting(path) as collector:
        yield collector, wait_until(lambda: radio.sinks[known:])[0]


def rows(path, *arguments):
    return historian(*arguments, "-c", path, "--format", "jsonl").jsonl()


def live(collector):
    collector.recorder.flush()
    return {each.point: each.reason or each.value for each in collector.latest_samples("radio")}


def test_its_values_get_scaling_limits_totals_and_their_own_time(tmp_path, radio):
    path = configure(tmp_path)
    with receiving(path, radio) as (collector, sink):
        now_ms = collector.clock.now_ms()
        assert collector.status().devices[0].state == "starting"
        sink.record({"level": 61, "volume": 100}, now_ms - 2000)
        sink.record({"volume": 103}, now_ms - 1000)
        sink.alarm("battery", True)
        assert live(collector) == {"level": 6.1, "volume": 103}
        assert (collector.status().devices[0].state, collector.buses()) == ("up", [])
    assert len(radio.stopped) == 1
    assert [(each.time_ms, each.value) for each in samples(tmp_path, "radio", "level")] == [
        (now_ms - 2000, 6.1)
    ]
    assert {each.subject for each in events(tmp_path, "alarm")} == {"level_high", "battery"}
    report = historian("report", "radio", "volume", "-c", path, "--format", "jsonl")
    assert sum(row["quantity"] or 0 for row in report.jsonl()) == 3


def test_it_goes_offline_with_its_cause_and_returns(tmp_path, radio):
    with receiving(configure(tmp_path), radio) as (collector, sink):
        sink.link("the broker refuses the password")
        (status,) = collector.status().devices
        assert status.state == "offline"
        assert status.detail.endswith("the broker refuses the password")
        wait_until(lambda: events(tmp_path, "alarm"))
        sink.record({"level": 1})
        assert collector.status().devices[0].answers
    assert [each.subject for each in events(tmp_path, "link")] == ["down", "up"]


def test_a_value_stays_live_across_a_reload_and_a_restart_and_is_stored_once(tmp_path, radio):
    with receiving(configure(tmp_path), radio) as (collector, old):
        old.record({"level": 1}, time_ms := collector.clock.now_ms() - 5000)
        collector.reload("ada")
        assert (len(radio.sinks), live(collector)) == (1, {"level": 0.1})
        configure(tmp_path, 'label = "Tower"')
        collector.reload("ada")
        old.record({"level": 666})
        assert live(collector) == {"level": 0.1}
    with receiving(configure(tmp_path), radio) as (collector, sink):
        assert live(collector) == {"level": 0.1}
        sink.record({"level": 1}, time_ms)
    assert [(each.time_ms, each.value) for each in samples(tmp_path, "radio")] == [(time_ms, 0.1)]
    assert rows(tmp_path / "historian.toml", "gaps", "radio") == []


def test_a_value_is_valid_for_exactly_its_hold_time_in_the_history(tmp_path, radio):
    path = configure(tmp_path)
    with receiving(path, radio) as (collector, sink):
        hour_ms = (collector.clock.now_ms() // HOUR_MS - 2) * HOUR_MS
        sink.record({"level": 100}, hour_ms)
        sink.record({"level": 200}, hour_ms + 40 * 60_000)
        assert live(collector) == {"level": "stale"}
        assert "level: its newest value was already" in collector.status().devices[0].detail
    assert events(tmp_path, "alarm") == []  # Both values are above `high`, but they were too old.
    (mean,) = rows(path, "query", "radio", "level", "--every", "1h")
    assert (mean["value"], mean["coverage"]) == (15, 0.5)
    gaps = [
        (datetime.fromisoformat(row["start"]).minute, row["reason"])
        for row in rows(path, "gaps", "radio")
    ]
    assert gaps[:2] == [(15, "not_received"), (55, "not_received")]


def test_a_meter_with_hours_between_its_readings_is_billed_exactly(tmp_path, radio):
    path, readings = configure(tmp_path), [200000.125, 200001.0, 200001.0, 200003.337, 200004.5]
    with receiving(path, radio) as (collector, sink):
        now_ms = collector.clock.now_ms()
        for number, reading in enumerate(readings * 2):  # The gateway sends them all again.
            sink.record({"volume": reading}, now_ms - (4 - number % 5) * 4 * HOUR_MS)
    report = rows(path, "report", "radio", "volume", "--by", "hour")
    assert sum(row["quantity"] or 0 for row in report) == pytest.approx(4.375, abs=1e-9)
    assert rows(path, "review") == []


def test_one_that_raises_is_offline_beside_a_modbus_device(tmp_path, radio):
    with SimulatedLine([meter()], "tcp") as line:
        path = write_config(tmp_path, line.port, device_table("tank"), RADIO.format("fails = true"))
        with collecting(path) as collector:
            wait_for_more(tmp_path, "tank")
            assert collector.status().problems == ["radio is offline"]
            with pytest.raises(UsageError, match="radio is not read over Modbus"):
                ask(collector.config, "sync-clock", device="radio")
    assert any("no antenna" in each.message for each in events(tmp_path))


@pytest.mark.parametrize(
    "command",
    ["check", "query", "gaps radio", "events", "alarms", "report radio volume"],
)
def test_commands_work_on_a_site_without_buses(tmp_path, radio, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    with receiving(configure(tmp_path), radio) as (collector, sink):
        sink.record({"level": 1, "volume": 1})
        collector.recorder.flush()
        assert [row["value"] for row in rows("historian.toml", "read", "radio")] == [
            0.1,
            1,
        ]
        assert "radio" in historian("status").out
    result = historian(*command.split())
    assert result.code == 0, result.err


def test_the_page_shows_it(tmp_path, radio):
    path = configure(tmp_path, top='[web]\nlisten = "127.0.0.1:0"')
    with receiving(path, radio) as (collector, sink):
        sink.record({"level": 437})
        collector.recorder.flush()
        with urlopen(collector.addresses["web"] + "ui/device/radio") as answer:
            assert "43.7" in answer.read().decode()


def test_it_takes_no_modbus_key_and_a_modbus_device_still_needs_a_bus(radio):
    assert "devices.radio.bus" in refusal('site = "a"\n' + RADIO.format('bus = "line1"'))
    assert "add a table [buses.line1]" in refusal('site = "a"\n' + device_table("tank"))


def test_dashboards_use_the_hold_time(tmp_path, radio):
    assert historian("dashboards", tmp_path / "out", "-c", configure(tmp_path)).code == 0
    text = "".join(each.read_text("utf-8") for each in (tmp_path / "out").rglob("*.json"))
    assert "time > now() - 900s" in text
    assert '"spanNulls": 900000' in text
