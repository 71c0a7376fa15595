"""Tests `high_high`, `low_low` and the tables of alarms, through the pipeline."""

import pytest

from tests.pipeline.test_alarms import Rig, second
from tests.support.configs import parsed, plant

DISK = {"device": "", "name": "disk_low"}


def reload(rig, device="", **lines):
    config = parsed(plant(device=f'interval = "1s"\n{device}', **lines))
    rig.pipeline.configure(config, rig.changes)


def log(rig):
    return [(second(each), each.severity, each.new) for each in rig.events()]


@pytest.mark.parametrize(("key", "sign"), [("high", 1), ("low", -1)])
def test_an_outer_limit_is_a_second_and_critical_alarm(key, sign):
    limits = f"{key} = {sign * 10}\n{key}_{key} = {sign * 20}"
    rig = Rig(f"{limits}\nhysteresis = 2\ndelay = '1s'\nseverity = 'info'")
    rig.poll(*(sign * each for each in (11, 21, 21, 19, 18, 8)))
    inner, outer = f"flow_{key}", f"flow_{key}_{key}"
    assert [(second(e), e.subject, e.severity, e.new) for e in rig.events()] == [
        (1, inner, "info", "active"),
        (2, outer, "critical", "active"),
        (4, outer, "critical", "clear"),
        (5, inner, "info", "clear"),
    ]
    assert f"its {key}-{key} limit of {sign * 20} m³/h, to {sign * 21}" in rig.events()[1].message


def test_a_table_replaces_the_severity_and_the_delay():
    rig = Rig()
    rig.restart(top="alarms.disk_low = { severity = 'info', delay = '2s' }")
    rig.flag(True, True, True, False, delay=60, **DISK)
    assert log(rig) == [(2, "info", "active"), (3, "info", "clear")]


def test_a_disabled_alarm_is_cleared_and_is_raised_again_when_it_is_enabled():
    rig = Rig()
    rig.flag(True)
    reload(rig, "alarms.offline.enabled = false")
    assert rig.events()[-1].message == "offline was cleared, because it was disabled."
    rig.flag(False, True, delay=5)
    rig.wait(10)
    reload(rig)
    assert rig.transitions() == [(0, "active"), (1, "clear"), (13, "active")]


def test_an_alarm_that_is_disabled_during_its_delay_is_not_raised():
    rig = Rig("high = 1\ndelay = '3s'")
    rig.poll(2)
    reload(rig, "alarms.flow_high.enabled = false", point="high = 1\ndelay = '3s'")
    rig.poll(2, 2, 2, 2)
    assert rig.events() == []


def test_an_old_cause_does_not_raise_an_alarm_whose_limit_has_changed():
    rig = Rig()
    rig.restart("alarms.flow_high.enabled = false", point="high = 1")
    rig.poll(2)
    reload(rig, point="high = 5")
    rig.poll(2)
    assert rig.events() == []


@pytest.mark.parametrize(("delay", "raised_at"), [(2, 4), (6, 6), (20, 20)])
@pytest.mark.parametrize("on_point", [False, True])
def test_a_new_delay_counts_from_when_the_cause_began(delay, raised_at, on_point):
    rig = Rig("high = 1\ndelay = '10s'")
    rig.poll(2, 2, 2, 2)
    table = "" if on_point else f"alarms.flow_high.delay = '{delay}s'"
    reload(rig, table, point=f"high = 1\ndelay = '{delay if on_point else 10}s'")
    rig.poll(*[2] * 20)
    assert rig.transitions() == [(raised_at, "active")]


def test_an_active_alarm_gets_its_new_severity_and_no_other_alarm_changes():
    rig = Rig("high = 1")
    rig.flag(True)
    rig.poll(2)
    rig.ack("flow_high")
    rig.changes.events.clear()
    reload(rig, "alarms.flow_high.severity = 'critical'", point="high = 1")
    assert log(rig) == [(2, "warning", "clear"), (2, "critical", "active")]
    rig.poll(2)
    rig.ack("flow_high", "Known")
    rig.changes.events.clear()
    reload(rig, point="high = 1")
    rig.poll(2)
    assert log(rig) == [
        (3, "critical", "clear"),
        (3, "warning", "active"),
        (3, "warning", "acknowledged"),
    ]
    _, alarm = rig.pipeline.active_alarms()
    assert (alarm.since_ms, alarm.note) == (rig.time.now_ms - 3000, "Known")


@pytest.mark.parametrize(
    "lines",
    [
        {"device": "alarms.flow_high.severity = 'critical'", "point": "high = 1"},
        {"point": "high = 1\nseverity = 'critical'"},
    ],
)
def test_a_severity_that_changed_during_a_stop_is_applied_once(lines):
    rig = Rig("high = 1")
    rig.poll(2)
    for _ in range(2):
        rig.restart(**lines)
        rig.poll(2)
    assert log(rig)[1:] == [(1, "warning", "clear"), (1, "critical", "active")]
