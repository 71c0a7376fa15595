"""Tests `historian run` as a process: how it ends, how it reloads, and what it refuses."""

import itertools
import signal

import pytest

from historian.config import plugins
from historian.sources.modbus.runner import ModbusRunner
from historian.testing import SimulatedLine
from tests.support.cli import historian, start_historian
from tests.support.configs import plugin_installer
from tests.support.influx import Influx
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


@pytest.fixture
def line():
    """Unit 1 counts the requests that it has had; unit 2 holds 42."""
    counter = itertools.count(1)
    with SimulatedLine([meter(1, {0: lambda now: next(counter)}), meter(2)]) as line:
        yield line


def messages(folder, subject):
    return [event.message for event in events(folder, "collector") if event.subject == subject]


def test_a_kill_loses_no_more_than_half_a_second_of_polls(tmp_path, line):
    config = write_config(tmp_path, line.port, bus='timeout = "5s"')
    with start_historian("run", "-c", config) as process:
        wait_for_polls(line, 25)
        # The loss is counted in polls of 50 ms, because a busy machine delays polls and commits
        # alike. A poll has certainly reached the collector when the next one has begun.
        required = len(line.requests) - 1 - 10
        process.kill()
    assert [sample.value for sample in samples(tmp_path)][:required] == list(range(1, required + 1))
    with collecting(config):
        pass
    assert "ended by a crash" in messages(tmp_path, "start")[1]


def test_influxdb_receives_exactly_what_the_store_holds(tmp_path, line):
    with Influx(tmp_path / "influx") as influx:
        output = f'[outputs.central]\ntype = "influxdb"\nurl = "{influx.url}"\nbucket = "plant"'
        config = write_config(tmp_path, line.port, device_table("tank"), output)

        def status():
            rows = historian("status", "-c", config, "--format", "jsonl").jsonl()
            return next((row for row in rows if row["kind"] == "output"), {})

        with start_historian("run", "-c", config) as process:
            wait_for_polls(line, 30)
            influx.kill()
            wait_until(lambda: status().get("state") == "failing")
            wait_for_polls(line, 10)
            process.terminate()
            assert process.wait(30) == 0
        influx.start()
        with collecting(config):
            wait_for_polls(line, 5)
        rows = influx.query("SELECT level FROM modbus", "plant")
        stored = [sample for sample in samples(tmp_path) if sample.value is not None]
        assert [(row["time"], row["level"]) for row in rows] == [
            (sample.time_ms * 10**6, sample.value) for sample in stored
        ]
        names = {row["name"] for row in influx.query("SHOW MEASUREMENTS", "plant")}
        assert names == {"modbus", "events", "points", "link", "collector", "historian_sites"}


def test_sighup_reloads_and_an_invalid_file_changes_nothing(tmp_path, line):
    config = write_config(tmp_path, line.port)
    with start_historian("run", "-c", config) as process:
        wait_for_polls(line, 1)
        config.write_text("site = ")
        process.send_signal(signal.SIGHUP)
        wait_until(lambda: messages(tmp_path, "reload"))
        wait_for_more(tmp_path, "tank")
        write_config(tmp_path, line.port, device_table("well", 2))
        process.send_signal(signal.SIGHUP)
        wait_for_more(tmp_path, "well")
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 0
        assert "Traceback" not in process.stderr.read()
    assert "devices added: well; devices removed: tank" in messages(tmp_path, "reload")[-1]
    assert historian("query", "tank", "-c", config, "--format", "csv").csv()


def test_reload_leaves_unchanged_devices_as_they_are(tmp_path, line):
    config = write_config(tmp_path, line.port)
    with collecting(config) as collector:
        _, before = collector.runners[ModbusRunner].session("tank")
        write_config(tmp_path, line.port, device_table("tank"), device_table("well", 2))
        assert "devices added: well" in historian("reload", "-c", config).err
        wait_for_more(tmp_path, "well")
        assert collector.runners[ModbusRunner].session("tank")[1] is before


def test_a_reload_distinguishes_disabling_from_removing(tmp_path, line):
    def write(**enabled):
        tables = (
            device_table(name, address, f"enabled = {enabled[name]}")
            for address, name in enumerate(enabled, 1)
        )
        return write_config(tmp_path, line.port, *tables)

    with collecting(write(tank="true", well="false")) as collector:
        write(tank="false", well="true")
        assert collector.reload("test").endswith("; devices enabled: well; devices disabled: tank.")


def test_a_bus_that_loses_its_last_device_frees_its_port(tmp_path, line):
    other = '[buses.line2]\nport = "tcp://127.0.0.1:1"'
    with collecting(write_config(tmp_path, line.port)) as collector:
        wait_for_more(tmp_path, "tank")
        for bus in ("line2", "line1"):
            write_config(tmp_path, line.port, other, device_table("tank", bus=bus))
            collector.reload("test")
        wait_for_more(tmp_path, "tank")


def test_a_second_collector_on_the_folder_or_the_port_is_refused(tmp_path, line):
    config = write_config(tmp_path, line.port)
    (tmp_path / "other").mkdir()
    with collecting(config):
        same_folder = historian("run", "-c", config, "--for", "1s")
        same_port = historian(
            "run", "-c", write_config(tmp_path / "other", line.port), "--for", "1s"
        )
        wait_for_more(tmp_path, "tank")
        assert historian("status", "-c", config).code == 0
    assert (same_folder.code, same_port.code) == (1, 1)
    assert "Another collector" in same_folder.err
    assert "in use" in same_port.err


def test_a_configuration_error_exits_2_before_any_port_opens(tmp_path, line):
    config = write_config(tmp_path, line.port, device_table("tank", more='intervall = "1s"'))
    result = historian("run", "-c", config)
    assert (result.code, line.requests) == (2, [])
    assert all(words in result.err for words in (str(config), "intervall", '"interval"'))


def test_status_fails_for_a_stopped_collector_and_for_an_offline_device(tmp_path, line):
    ghost = device_table("ghost", 9, 'offline_after = "0s"')
    config = write_config(tmp_path, line.port, device_table("tank"), ghost)
    assert historian("status", "-c", config).code == 1
    with collecting(config):
        result = wait_until(lambda: (r := historian("status", "-c", config)).code and r)
    assert "ghost is offline" in result.err
    assert "Check the address (9)" in " ".join(result.out.split())


def test_broken_and_hung_plugins_stop_only_their_own_devices(tmp_path, line):
    hung = """
        import threading
        release = threading.Event()
        class Plugin(Adapter):
            sdk_version = 1
            points = (Point("level", Register(0)),)
            def poll(self, device):
                release.wait(60)
    """
    tables = (
        device_table("tank"),
        '[buses.line2]\nport = "tcp://127.0.0.1:1"',
        '[devices.stuck]\nadapter = "hung"\nbus = "line2"\naddress = 1',
        '[devices.wreck]\nadapter = "broken"\nbus = "line1"\naddress = 3',
    )
    with plugin_installer(tmp_path) as install:
        module = install("hung", hung)
        install("broken", "raise ImportError('no driver')")
        with collecting(write_config(tmp_path, line.port, *tables)):
            wait_for_more(tmp_path, "tank", 3)
        __import__(module).release.set()
    subjects = [event.subject for event in events(tmp_path, "collector")]
    assert [each for each in subjects if each != "pause"] == ["start", "plugin", "stop"]


def test_an_output_that_fails_to_load_shows_its_backlog(tmp_path, line):
    tables = device_table("tank"), '[outputs.central]\ntype = "broken"'
    with plugin_installer(tmp_path) as install:
        install("broken", "raise ImportError('no driver')", plugins.OUTPUTS)
        with collecting(write_config(tmp_path, line.port, *tables)) as collector:
            wait_for_more(tmp_path, "tank", 3)
            (output,) = collector.status().outputs
    assert "no driver" in output.error
    assert output.backlog >= 3
    assert output.backlog_seconds > 0
