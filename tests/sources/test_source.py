"""A device without a bus or an address, from its configuration to the store and the commands."""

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
    from historian.sdk.source import Source
    sinks, stopped = [], []
    class Own(Options):
        fails: bool = False
    class Plugin(Source):
        sdk_version = 1
        options_model = Own
        points = (Point("level", unit="m", scale=0.1), Point("volume", unit="m3", counter=True))
        alarms = (Alarm("battery", "The battery is low."),)
        def start(self, sink):
            if self.options.fails:
                raise OSError("no antenna")
            sinks.append(sink)
        def stop(self):
            stopped.append(self)
"""
RADIO = '[devices.radio]\nadapter = "radio"\noffline_after = "0s"\n{}\npoints.level.high = 5\n'


@pytest.fixture
def radio(tmp_path):
    with plugin_installer(tmp_path) as install:
        yield __import__(install("radio", SOURCE))


def configure(folder, more="", top=""):
    path = folder / "historian.toml"
    path.write_text(f'site = "plant"\n{top}\n{RADIO.format(more)}')
    return path


def test_its_values_get_scaling_limits_totals_and_their_own_time(tmp_path, radio):
    path = configure(tmp_path)
    with collecting(path) as collector:
        (sink,), now_ms = radio.sinks, collector.clock.now_ms()
        assert collector.status().devices[0].state == "starting"
        sink.record({"level": 61, "volume": 100}, now_ms - 2000)
        sink.record({"volume": 103}, now_ms - 1000)
        sink.alarm("battery", True)
        collector.recorder.flush()
        live = {each.point: each.value for each in collector.latest_samples("radio")}
        assert live == {"level": 6.1, "volume": 103}
        assert (collector.status().devices[0].state, collector.buses()) == ("up", [])
    assert len(radio.stopped) == 1
    assert [(each.time_ms, each.value) for each in samples(tmp_path, "radio", "level")] == [
        (now_ms - 2000, 6.1)
    ]
    assert {each.subject for each in events(tmp_path, "alarm")} == {"level_high", "battery"}
    report = historian("report", "radio", "volume", "-c", path, "--format", "jsonl")
    assert sum(row["quantity"] or 0 for row in report.jsonl()) == 3


def test_it_goes_offline_with_its_cause_and_returns(tmp_path, radio):
    with collecting(configure(tmp_path)) as collector:
        (sink,) = radio.sinks
        sink.link("the broker refuses the password")
        (status,) = collector.status().devices
        assert status.state == "offline"
        assert status.detail.endswith("the broker refuses the password")
        wait_until(lambda: events(tmp_path, "alarm"))
        sink.record({"level": 1})
        assert collector.status().devices[0].answers
    assert [each.subject for each in events(tmp_path, "link")] == ["down", "up"]


def test_a_reload_restarts_it_only_if_its_table_changes(tmp_path, radio):
    with collecting(configure(tmp_path)) as collector:
        radio.sinks[0].record({"level": 1})
        radio.sinks[0].remember("sequence", 7)
        collector.reload("ada")
        assert (len(radio.sinks), len(collector.latest_samples("radio"))) == (1, 1)
        configure(tmp_path, 'label = "Tower"')
        collector.reload("ada")
        old, new = radio.sinks
        assert (collector.latest_samples("radio"), new.recall("sequence")) == ([], 7)
        old.record({"level": 666})
    assert [each.value for each in samples(tmp_path, "radio", "level")] == [0.1]


def test_one_that_cannot_start_is_left_out_beside_a_modbus_device(tmp_path, radio):
    with SimulatedLine([meter()], "tcp") as line:
        path = write_config(tmp_path, line.port, device_table("tank"), RADIO.format("fails = true"))
        with collecting(path) as collector:
            wait_for_more(tmp_path, "tank")
            assert collector.status().problems == ["radio is failed"]
            with pytest.raises(UsageError, match="radio is not read over Modbus"):
                ask(collector.config, "sync-clock", device="radio")
    assert any("no antenna" in each.message for each in events(tmp_path))


@pytest.mark.parametrize(
    "command",
    ["check", "query", "gaps radio", "events", "alarms", "report radio volume", "dashboards ."],
)
def test_commands_work_on_a_site_without_buses(tmp_path, radio, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    with collecting(configure(tmp_path)):
        radio.sinks[0].record({"level": 1, "volume": 1})
        assert "radio" in historian("status").out
    result = historian(*command.split())
    assert result.code == 0, result.err


def test_the_page_shows_it(tmp_path, radio):
    with collecting(configure(tmp_path, top='[web]\nlisten = "127.0.0.1:0"')) as collector:
        radio.sinks[0].record({"level": 437})
        collector.recorder.flush()
        with urlopen(collector.addresses["web"] + "ui/device/radio") as answer:
            assert "43.7" in answer.read().decode()


def test_it_takes_no_modbus_key_and_a_modbus_device_still_needs_a_bus(radio):
    assert "devices.radio.bus" in refusal('site = "a"\n' + RADIO.format('bus = "line1"'))
    assert "add a table [buses.line1]" in refusal('site = "a"\n' + device_table("tank"))
