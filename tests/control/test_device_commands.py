"""Tests `read`, `settings` and `write`, without a collector and through a running one."""

import contextlib
import getpass
import stat

import pytest
from historian_adapters.de90.simulator import De90Simulator

from historian.control.client import SOCKET_NAME
from historian.sdk import Register
from historian.testing import SimulatedLine
from tests.support.cli import historian
from tests.support.plant import collecting, device_table, events, meter, write_config
from tests.support.waiting import wait_until


class Air:
    """A simulated DE90 on a line, with a way to run commands on it."""

    def __init__(self, folder, line, simulator):
        self.folder, self.line, self.simulator = folder, line, simulator
        self.config = folder / "historian.toml"

    def __call__(self, command, *arguments):
        return historian(command, "air", *arguments, "-c", self.config)

    @property
    def writes(self):
        return [request.pdu for request in self.line.requests if request.pdu[0] in (6, 16)]

    def setting(self, name):
        rows = self("settings", "--format", "jsonl").jsonl()
        return next(row["value"] for row in rows if row["name"] == name)


@pytest.fixture(params=["alone", "through the collector"])
def air(request, tmp_path):
    simulator = De90Simulator()
    table = (
        '[devices.air]\nadapter = "de90"\nbus = "line1"\naddress = 2\n'
        'allow_writes = ["ch1_*", "display_contrast"]'
    )
    with SimulatedLine([simulator], "tcp") as line:
        config = write_config(tmp_path, line.port, table, bus='timeout = "1s"')
        with contextlib.nullcontext() if request.param == "alone" else collecting(config):
            yield Air(tmp_path, line, simulator)


def test_read_shows_the_values_and_each_frame(air):
    result = air("read", "--trace", "--format", "jsonl")
    assert result.code == 0
    assert {row["point"]: row["quality"] for row in result.jsonl()}["ch1_pressure"] == "good"
    assert "> unit 2: read holding 0, quantity 8" in result.err
    assert "02 03 00 00 00 08" in result.err


def test_a_write_is_read_back_and_recorded_with_its_actor(air):
    assert air("write", "display_contrast", "-3").code == 0
    assert air.setting("display_contrast") == -3
    for kind in ("write", "setting"):
        (event,) = events(air.folder, kind)
        assert (event.old, event.new, event.actor) == ("0", "-3", getpass.getuser())


@pytest.mark.parametrize(
    ("setting", "value", "words"),
    [
        ("ch2_damping", "5", "allow_writes"),
        ("ch1_damping", "31", "0 to 30 s"),
        ("ch1_dampng", "5", 'did you mean "ch1_damping"'),
    ],
)
def test_an_invalid_write_sends_nothing(air, setting, value, words):
    result = air("write", setting, value)
    assert (result.code, air.writes) == (2, [])
    assert words in result.err


def test_a_write_that_the_instrument_ignores_is_recorded_as_failed(air):
    result = air("write", "ch1_range_end", "5000")
    assert result.code == 1
    assert "kept the old value" in result.err
    assert [event.severity for event in events(air.folder, "write")] == ["warning"]


def test_a_write_whose_reply_is_lost_is_read_back_and_not_repeated(air):
    air.line.tamper(lambda request, frame: [] if request.pdu[0] in (6, 16) else [frame])
    assert air("write", "ch1_damping", "5").code == 0
    assert len(air.writes) == 1


def test_saved_settings_can_be_compared_and_restored(air):
    saved = air.folder / "air.toml"
    assert air("settings", "--save", saved).code == 0
    air.simulator.set_parameter(1007, 9)
    air.simulator.set_parameter(1030, 'a"\\b')
    changes = air("settings", "--diff", saved, "--format", "jsonl").jsonl()
    assert [(row["old"], row["new"]) for row in changes] == [(1, 9), ("m/s", 'a"\\b')]
    assert air("settings", "--restore", saved).code == 0
    assert len(air.writes) == 2
    assert air("settings", "--diff", saved, "--format", "jsonl").jsonl() == []


def test_a_restore_that_is_only_partly_allowed_writes_nothing(air):
    saved = air.folder / "air.toml"
    saved.write_text('adapter = "de90"\n[settings]\nch1_damping = 7\nch2_damping = 7\n')
    result = air("settings", "--restore", saved)
    assert (result.code, air.writes) == (2, [])
    assert '"ch2_damping"' in result.err


def test_a_setting_changed_while_the_collector_was_down_is_an_event(tmp_path):
    simulator = meter(1, {0: 1, 5: 100})
    table = device_table("tank") + "[devices.tank.points.ratio]\nregister = 5\nsetting = true"
    with SimulatedLine([simulator]) as line:
        config = write_config(tmp_path, line.port, table)
        with collecting(config):
            historian("settings", "tank", "-c", config)
        simulator.put(Register(5), 200)
        with collecting(config):
            (event,) = wait_until(lambda: events(tmp_path, "setting"))
    assert (event.subject, event.old, event.new, event.actor) == (
        "ratio",
        "100",
        "200",
        "instrument",
    )


@pytest.mark.parametrize(
    ("simulator", "tamper", "words"),
    [
        (meter(2), None, "Check the address (1), then the wiring"),
        (meter(1), lambda request, frame: [b"\xf8\x80\x78"], "baud rate and parity (9600 8N1)"),
        (meter(1, {1: 5}), None, "Try one less"),
    ],
)
def test_read_says_what_to_try_when_it_gets_no_value(tmp_path, simulator, tamper, words):
    with SimulatedLine([simulator]) as line:
        line.tamper(tamper)
        result = historian("read", "tank", "-c", write_config(tmp_path, line.port))
    assert result.code == 1
    assert words in " ".join(result.err.split())


def test_read_advises_no_key_that_the_adapter_lacks(tmp_path):
    table = '[devices.air]\nadapter = "de90"\nbus = "line1"\naddress = 2\nfunction = 4\n'
    with SimulatedLine([De90Simulator(measured_in=("holding",))]) as line:
        result = historian("read", "air", "-c", write_config(tmp_path, line.port, table))
    assert "See `historian adapters de90`" in " ".join(result.err.split())
    assert "one less" not in result.err
    assert not (tmp_path / "data").exists()


@pytest.mark.parametrize(("folder_mode", "socket_mode"), [(0o770, 0o660), (0o755, 0o600)])
def test_the_socket_needs_write_access_to_the_folder(tmp_path, folder_mode, socket_mode):
    folder = tmp_path / ("a long way down " * 8)
    (folder / "data").mkdir(parents=True)
    (folder / "data").chmod(folder_mode)
    with SimulatedLine([meter()]) as line, collecting(write_config(folder, line.port)):
        assert stat.S_IMODE((folder / "data" / SOCKET_NAME).stat().st_mode) == socket_mode
        assert historian("read", "tank", "-c", folder / "historian.toml").code == 0
