"""Tests the tables of alarms, the order of limits, and the warnings for keys without effect."""

from math import inf
from pathlib import Path

import pytest

from historian.config.alarm_names import AlarmNames
from historian.config.model import AlarmConfig
from tests.support.configs import parsed, plant, refusal

WATER = """
[devices.water]
adapter = "flow38"
bus = "line1"
address = 2
volume_resolution = "1 L"
flow_resolution = "0.1 m3/h"
"""
GAS = '[devices.gas]\nadapter = "flowsic600"\ndialect = "sick"\nbus = "line1"\naddress = 3\n'
LAB = '[devices.lab]\nadapter = "manual"\n'
HOOK = '[outputs.pager]\ntype = "webhook"\nurl = "http://127.0.0.1:9"\n'


def test_the_tables_of_alarms_are_no_part_of_their_device():
    tables = """alarms.memory_error.enabled = false
    alarms.offline.severity = "critical"
    alarms.volume_sum_review.delay = "1d"
    [alarms.blocked_pager]
    severity = "info"
    """
    config = parsed(plant(point=HOOK + WATER + tables))
    assert config.alarms == {
        ("water", "memory_error"): AlarmConfig(enabled=False),
        ("water", "offline"): AlarmConfig("critical"),
        ("water", "volume_sum_review"): AlarmConfig(delay_seconds=86400),
        ("", "blocked_pager"): AlarmConfig("info"),
    }
    assert config.devices == parsed(plant(point=WATER)).devices
    assert config.warnings == ()
    assert parsed(plant(point=HOOK + WATER + tables), storage_only=True).devices == config.devices


@pytest.mark.parametrize("more", ["", 'offline_after = "300s"'])
def test_the_delay_of_offline_is_offline_after(more):
    config = parsed(plant(device=f'alarms.offline.delay = "5m"\n{more}'))
    assert config.devices["meter"].offline_after_seconds == 300


@pytest.mark.parametrize(
    ("lines", "told"),
    [
        (
            {"device": "alarms.ofline.delay = '1m'"},
            'no such alarm; did you mean "offline"',
        ),
        ({"device": "alarms.flow_low.delay = '1m'"}, "because the point flow has no low"),
        ({"device": "alarms.disk_low.delay = '1m'"}, "of the collector; write [alarms.disk_low]"),
        ({"device": "alarms.offline.severty = 'info'"}, 'unknown key; did you mean "severity"'),
        ({"device": "alarms.offline = false"}, "devices.meter.alarms.offline: must be a table"),
        ({"device": "alarms = true"}, "devices.meter.alarms: must be a table"),
        ({"device": "alarms.offline.delay = '1m'\noffline_after = '2m'"}, "sets the same time"),
        ({"top": "alarms.disk_lo.enabled = false"}, 'did you mean "disk_low"'),
        ({"top": "alarms.offline.enabled = false"}, "write [devices.NAME.alarms.ALARM]"),
        ({"top": "alarms.blocked_pager.enabled = false"}, "alarms.blocked_pager: no such alarm"),
        ({"top": "alarms.disk_low = 1"}, "alarms.disk_low: must be a table"),
        ({"point": LAB + "points.a = {}\nalarms.offline.delay = '1m'"}, "it is never offline"),
        ({"point": "high = 5\nhigh_high = 5"}, "high must be below high_high"),
        ({"point": "low = 5\nlow_low = 6"}, "low_low must be below low"),
        ({"point": "low = 5\nhigh_high = 4"}, "low must be below high_high"),
        ({"point": "low_low = 1\nhigh = 3\nhysteresis = 2"}, "the distance from low_low to high"),
        (
            {"point": "high_high = 5\nstates = { 9 = 'high high' }\nalarm_on = 'high high'"},
            "which is used for the high-high limit of flow",
        ),
        ({"point": "high = 'x'", "device": "alarms.flow_high.delay = '1s'"}, "must be a number"),
    ],
)
def test_a_mistake_is_named_once(lines, told):
    [line] = refusal(plant(**lines)).splitlines()
    assert told in line


@pytest.mark.parametrize(
    ("lines", "key", "told"),
    [
        ({"point": "severity = 'info'"}, "flow.severity", "flow has no limit and no alarm_on"),
        ({"point": "delay = '1s'"}, "flow.delay", "flow has no limit and no alarm_on"),
        ({"point": "message = 'Look.'"}, "flow.message", "flow has no limit and no alarm_on"),
        ({"point": "hysteresis = 1"}, "flow.hysteresis", "flow has no limit"),
        ({"point": "high = 9\nvalid = [0, 9]"}, "flow.high", "outside valid"),
        ({"point": "low_low = -1\nvalid = [0, 9]"}, "flow.low_low", "outside valid"),
        ({"point": "high_high = 9\nseverity = 'info'"}, "severity", "alarms.flow_high_high.sev"),
        ({"point": "counter = true\nseverity = 'info'"}, "severity", "alarms.flow_review.severity"),
        ({"point": LAB + "points.a = { holds = '1d', delay = '1h' }"}, "a.delay", "a_due.delay"),
        (
            {"point": "high = 9\ndelay = '1s'", "device": "alarms.flow_high.delay = '2s'"},
            "flow.delay",
            "alarms.flow_high.delay replaces it",
        ),
        (
            {"device": "alarms.offline = { enabled = false, severity = 'info' }"},
            "offline.severity",
            "enabled = false",
        ),
        (
            {"point": GAS + "alarms.clock_offset_large.delay = '1s'"},
            "clock_offset_large",
            "present options",
        ),
        (
            {"point": "high = 9\ndelay = '1s'", "device": "alarms.flow_high.enabled = false"},
            "flow.delay",
            "alarms.flow_high has enabled = false",
        ),
        ({"point": GAS + "block_reads = true"}, "gas.block_reads", "standard"),
        ({"point": "table = 'coil'\norder = 'CDAB'"}, "flow.order", "holds single bits"),
        ({"device": "settings_interval = '1d'"}, "meter.settings_interval", "has no settings"),
        ({"bus": "baud = 300", "port": "tcp://127.0.0.1"}, "buses.line1.baud", "Modbus TCP"),
        ({"device": "framing = 'rtu'", "port": "tcp://127.0.0.1"}, "meter.framing", "Modbus TCP"),
    ],
)
def test_a_key_without_effect_is_a_warning(lines, key, told):
    [warning] = parsed(plant(**lines)).warnings
    assert f"{key}: has no effect, because " in warning
    assert told in warning


def test_the_delay_of_a_disabled_offline_alarm_still_decides_the_state():
    config = parsed(plant(device="alarms.offline = { enabled = false, delay = '5m' }"))
    assert (config.devices["meter"].offline_after_seconds, config.warnings) == (300, ())


def test_the_keys_of_a_point_with_flags_apply_to_the_instruments_alarms():
    keys = "points.error_code = { severity = 'info', delay = '9s' }\n"
    config = parsed(plant(point=WATER + keys + "alarms.memory_error.severity = 'warning'"))
    assert config.alarms["water", "volume_overflow"] == AlarmConfig("info", 9)
    assert config.alarms["water", "memory_error"] == AlarmConfig("warning", 9)
    assert config.warnings == ()
    with_limit = "points.error_code = { severity = 'info', high = 9 }"
    assert parsed(plant(point=WATER + with_limit)).alarms == {}


def test_a_device_changes_single_keys_of_its_profiles_alarms(tmp_path):
    (tmp_path / "p.toml").write_text(
        "points.flow = { register = 0, high_high = 9 }\n"
        "alarms.flow_high_high = { severity = 'info', delay = '3s' }\n"
        "alarms.offline.delay = '1h'\n"
    )
    device = "profile = 'p'\noffline_after = '2s'\nalarms.flow_high_high.delay = '4s'"
    config = parsed(plant(device=device), tmp_path)
    assert config.alarms["meter", "flow_high_high"] == AlarmConfig("info", 4)
    assert config.devices["meter"].offline_after_seconds == 2


def test_a_new_limit_does_not_take_the_name_of_another_points_alarm():
    other = "[devices.meter.points.flow_high]\nregister = 1\nhigh = 1"
    device = parsed(plant(point=f"high_high = 9\n{other}")).devices["meter"]
    assert AlarmNames.of(device).limits == {
        ("flow_high", "high"): "flow_high_high",
        ("flow", "high_high"): "flow_high_high_limit",
    }


@pytest.mark.parametrize(
    ("limits", "normal"),
    [("low_low = 1\nhigh_high = 4", (1, 4)), ("high = 3\nhigh_high = 4", (-inf, 3))],
)
def test_the_time_outside_counts_from_the_inner_limits(limits, normal):
    config = parsed(plant(point=f"{limits}\n[statements.s]\ncolumns = ['outside(meter.flow)']"))
    assert config.devices["meter"].points["flow"].normal_range == normal


def test_the_examples_have_no_key_without_effect():
    for file in Path(__file__).parents[2].glob("adapters/*/example.toml"):
        text = 'site = "s"\n[buses.line1]\nport = "/dev/ttyS9"\n' + file.read_text("utf-8")
        assert parsed(text).warnings == (), file
