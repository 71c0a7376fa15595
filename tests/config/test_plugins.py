"""Plugins are installed as real distributions, and a bad one stops only its own devices."""

import sys

import pytest

from historian.config import plugins
from historian.config.estimate import estimate_buses
from tests.support.cli import historian
from tests.support.configs import parsed, plant, plugin_installer, refusal

GOOD = """
class Plugin(Adapter):
    sdk_version = 1
    points = (Point("level", Register(0)),)
    settings = (
        Setting("ch1_low", Register(1), writable=True),
        Setting("ch1_high", Register(2), writable=True, scales=("level",)),
        Setting("ch1_serial", Register(3)),
    )
    clock = (Register(9),)
"""
OUTPUT = "class Plugin(Output):\n    sdk_version = 1\n"


def tank(lines=""):
    return plant(point=f'[devices.tank]\nadapter = "gauge"\nbus = "line1"\naddress = 2\n{lines}')


@pytest.fixture
def install(tmp_path):
    with plugin_installer(tmp_path) as install:
        yield install


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ("import absent_library", "No module named 'absent_library'"),
        ("raise SystemExit(3)", "SystemExit"),
        ("Plugin = 5", "not a subclass of historian.sdk.Adapter"),
        ("class Plugin(Adapter): pass", "add `sdk_version = 2`"),
        (GOOD + "    sdk_version = 99", "needs SDK version 99"),
        (GOOD + "    class options_model(Options):\n        gap: int = 0", "rename gap"),
        (
            "class Own(Options):\n    high: int\n" + GOOD
            + "    class options_model(Options):\n        points: dict[str, Own] = {}",
            "rename high",
        ),
        (GOOD + "    def __init__(self, options): raise SystemExit", "failed to start"),
        (GOOD + "    def __init__(self, options): 1 / 0", "ZeroDivisionError"),
        (GOOD + "    points = points * 2", "point 'level': the name is taken"),
        (GOOD + "    points += (Point('quality'),)", "reserved"),
        (GOOD + "    points += (Point('ch1_low'),)", "a point has this name"),
        (GOOD + "    points += (Point('tag', Register(1, 'text')),)", "cannot be text"),
        (GOOD + "    points += (Point('x', 5),)", "a Register, not 5"),
        (GOOD + "    points += (Point('x', scale='2'),)", "wrong type"),
        (GOOD + "    points += (Point('x', invalid=(-1)),)", "a tuple: write (-1,)"),
        (GOOD + "    alarms = (Alarm('dry', 'Dry.', spoils=('level')),)", "write ('level',)"),
        ("Register(0, 'float')", "plugin_gauge_0.py:2"),
        (GOOD + "    points = points[0]", "must be a tuple of Point"),
        (GOOD + "    alarms = (Alarm('dry', 'Dry.', point='lvl'),)", "names lvl"),
        (GOOD + "    jobs = (Job('j', print, 1, points=('lvl',)),)", "names lvl"),
        (GOOD + "    jobs = (Job('j', print, 0),)", "above 0"),
        (GOOD + "    tables = (Table('t', ('index',), print, 1),)", "column 'index'"),
        (GOOD + "    measurement = 'link'", "reserved"),
        (GOOD + "    addresses = range(300)", "within 0 to 255"),
        (GOOD + "    sdk_version, formats = 2, '8E1'", "tuple of values for a bus's format"),
        (GOOD + "    points += (Point('x', formula='a'),)", "or a formula with parts"),
        (GOOD + "    points += (Point('x', formula='a', parts=(Point('a'),)),)", "one register"),
        (GOOD + "    points += (Point('x', exponent=Register(1)),)", "a register of its own"),
    ],
)  # fmt: skip
def test_a_broken_adapter_stops_only_its_devices(install, source, reason):
    install("gauge", source)
    config = parsed(tank())
    assert list(config.devices) == ["meter"]
    assert reason in config.broken_devices["tank"]


def test_a_name_offered_twice_is_used_by_neither(install):
    first, second = install("gauge", GOOD), install("gauge", GOOD)
    assert f"{first} and {second} each offer" in parsed(tank()).broken_devices["tank"]


def test_only_the_plugins_asked_for_are_imported(install):
    module = install("gauge", GOOD)
    assert "gauge" in plugins.adapter_names()
    parsed(plant())
    assert module not in sys.modules


def test_a_constructors_value_error_is_the_users_to_correct(install):
    install("gauge", GOOD + "    def __init__(self, options): raise ValueError('give a unit')")
    assert refusal(tank()).endswith("devices.tank: give a unit")


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ("raise SystemExit", "failed to load"),
        (OUTPUT + "    class options_model(Options):\n        type: str", "rename type"),
        (
            "from pydantic import SecretStr\n" + OUTPUT
            + "    class options_model(Options):\n        pin: SecretStr\n"
            "    def __init__(self, site, options): raise OSError(options.pin.get_secret_value())",
            "(OSError: ***)",
        ),
    ],
)  # fmt: skip
def test_a_broken_output_is_left_out(install, source, reason):
    install("pipe", source, plugins.OUTPUTS)
    config = parsed(plant(top='[outputs.x]\ntype = "pipe"\npin = "hunter2"'))
    assert (list(config.devices), config.outputs) == (["meter"], {})
    assert reason in config.broken_outputs["x"]


@pytest.mark.parametrize(
    ("typed", "allowed"),
    [
        ('["*"]', {"ch1_low", "ch1_high"}),
        ('["ch?_l*", "clock"]', {"ch1_low", "clock"}),
        ('"ch1_high"', {"ch1_high"}),
    ],
)
def test_allow_writes_resolves_to_writable_names(install, typed, allowed):
    install("gauge", GOOD)
    assert parsed(tank(f"allow_writes = {typed}")).devices["tank"].allow_writes == allowed


@pytest.mark.parametrize(
    ("name", "cause"),
    [("ch1_serial", "read-only"), ("cl*", "not a writable"), ("ch1_lo", "ch1_low")],
)
def test_allow_writes_refuses_the_rest(install, name, cause):
    install("gauge", GOOD)
    assert cause in refusal(tank(f'allow_writes = ["{name}"]'))


@pytest.mark.parametrize(
    ("lines", "gap"), [("", 0.1), ('framing = "ascii"', 0.2), ('gap = "0s"', 0)]
)
def test_timing_falls_back_on_the_adapter(install, lines, gap):
    install("gauge", GOOD + "    timeout_seconds, gap_seconds, ascii_gap_seconds = 4, 0.1, 0.2")
    device = parsed(tank(lines)).devices["tank"]
    assert (device.timeout_seconds, device.gap_seconds) == (4, gap)


def test_an_adapter_that_listens_needs_its_own_bus(install):
    install("gauge", GOOD + "    listens = True")
    assert "tank.bus: this device sends data without" in refusal(tank())


def test_a_point_of_a_fixed_table_takes_only_the_common_keys(install):
    install("gauge", GOOD)
    assert parsed(tank("points.level.high = 3")).devices["tank"].points["level"].high == 3
    assert "level.register: unknown key" in refusal(tank("points.level.register = 3"))


def test_a_plugins_own_option_wins_over_a_common_key_that_came_later(install):
    own = "class Own(Options):\n    valid: str\n    resets: int = 0\n"
    install(
        "gauge", own + GOOD + "    class options_model(Options):\n        points: dict[str, Own]"
    )
    device = parsed(tank('points.level = { valid = "always", resets = 3, high = 9 }')).devices[
        "tank"
    ]
    assert dict(device.options.points["level"]) == {"valid": "always", "resets": 3}
    assert (device.points["level"].high, device.points["level"].valid) == (9, None)


def test_a_plugin_keeps_its_own_alarms_and_high_high(install):
    own = "class Own(Options):\n    high_high: str\n"
    options = "    class options_model(Options):\n        points: dict[str, Own]\n"
    install("gauge", own + GOOD + options + "        alarms: bool")
    config = parsed(tank('alarms = true\npoints.level = { high_high = "coil 3", low_low = 1 }'))
    device = config.devices["tank"]
    assert (device.options.alarms, device.options.points["level"].high_high) == (True, "coil 3")
    assert (device.points["level"].limits, config.alarms) == ({"low_low": 1}, {})


def test_check_fails_and_adapters_goes_on(install, tmp_path):
    install("gauge", "raise SystemExit")
    (tmp_path / "c.toml").write_text(tank())
    checked, listed = historian("check", "-c", tmp_path / "c.toml"), historian("adapters")
    assert (checked.code, listed.code) == (1, 0)
    assert "devices.tank: the adapter 'gauge'" in checked.err
    assert "Broken: " in listed.out


def test_the_settings_that_scale_a_point_count_towards_the_load(install):
    install("gauge", GOOD)
    estimate = estimate_buses(parsed(tank()))["line1"]
    assert estimate.requests_per_second == pytest.approx(3 / 10)
