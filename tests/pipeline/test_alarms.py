"""Tests alarms, the limit on repeating events and the deadband, through the pipeline."""

import json

import pytest

from historian.model.batch import Changes
from historian.model.errors import UsageError
from historian.model.events import Event
from historian.model.messages import Condition
from historian.model.samples import ABSENT, Column, Counting, Layout, Mark, Poll
from historian.pipeline.pipeline import Pipeline
from historian.pipeline.throttle import BURST_EVENTS
from tests.support.configs import parsed, plant
from tests.support.records import observed
from tests.support.store import START_MS, HandClock, layout

BAD = (ABSENT, Mark("bad", "no_data"))
FLOW = layout(unit="m³/h")


def doubtful(value):
    return value, Mark("uncertain", "out_of_range")


class Rig:
    """A pipeline whose device is polled every second."""

    def __init__(self, point=""):
        self.time, self.changes = HandClock(), Changes()
        self.restart(point=point)

    def restart(self, device="", **lines):
        self.start(plant(device=f'interval = "1s"\n{device}', **lines))

    def start(self, text):
        states = {key: each for key, each in self.changes.states.items() if each is not None}
        config = parsed(text)
        self.pipeline = Pipeline(config, json.loads(json.dumps(states)), self.time.clock)
        self.pipeline.configure(config, self.changes)

    def wait(self, seconds):
        self.time.advance(seconds * 1000)
        self.pipeline.tick(self.changes)

    def poll(self, *values):
        for each in values:
            value, marks = (each[0], {0: each[1]}) if isinstance(each, tuple) else (each, {})
            poll = Poll(FLOW, self.time.now_ms, [value], marks)
            self.take(observed(poll, self.time.clock.monotonic(), [value]))

    def flag(self, *states, delay=0, device="meter", name="offline"):
        for active in states:
            now = self.time.now_ms, self.time.clock.monotonic()
            self.take(Condition(device, name, active, "It is off.", "critical", delay, *now))

    def take(self, message):
        self.pipeline.process(message, self.changes)
        self.wait(1)

    def ack(self, name, note="", device="meter"):
        self.pipeline.acknowledge(device, name, "ada", note, self.changes)

    def events(self, kind="alarm"):
        return [event for event in self.changes.events if event.kind == kind]

    def transitions(self):
        return [(second(event), event.new) for event in self.events()]

    def stored(self):
        return [(second(s), s.value, s.quality) for s in self.changes.samples()]


def second(record):
    return (record.time_ms - START_MS) / 1000


@pytest.mark.parametrize(
    ("point", "values", "transitions"),
    [
        ("high = 120", [120, 121, 130, 120], [(1, "active"), (3, "clear")]),
        ("high = 7.6\nhysteresis = 0.2", [7.7, 7.5, 7.4], [(0, "active"), (2, "clear")]),
        ("high = 120\nhysteresis = 5", [121, 116, 121, 115], [(0, "active"), (3, "clear")]),
        ("low = 0\nhysteresis = 5", [0, -1, 4, 5, 1], [(1, "active"), (3, "clear")]),
        ('high = 1\ndelay = "3s"', [2, 2, 0, 2, 2, 2, 2], [(6, "active")]),
        ('high = 1\ndelay = "3s"', [2, 2, BAD, 2, BAD, BAD, BAD], []),
        ("high = 1", [2, BAD, doubtful(0), BAD, 0], [(0, "active"), (4, "clear")]),
        ("high = 1", [doubtful(2)], [(0, "active")]),
        ("high = 10\ndeadband = 5", [9, 11, 9], [(1, "active"), (2, "clear")]),
    ],
)
def test_a_limit_alarm_is_raised_and_cleared(point, values, transitions):
    rig = Rig(point)
    rig.poll(*values)
    assert rig.transitions() == transitions


def test_both_events_have_the_severity_and_say_what_happened():
    rig = Rig('high = 120\nseverity = "critical"')
    rig.poll(130.5, 100)
    came, went = rig.events()
    assert came.message == "flow went above its limit of 120 m³/h, to 130.5 m³/h."
    assert (came.subject, came.severity, went.severity) == ("flow_high", "critical", "critical")
    assert (came.old, went.old) == ("clear", "active")


def test_a_delay_ends_without_another_message():
    rig = Rig()
    rig.flag(True, delay=60)
    rig.wait(58)
    assert rig.transitions() == []
    rig.wait(1)
    assert rig.transitions() == [(60, "active")]


def test_hysteresis_applies_to_the_first_poll_after_the_delay():
    rig = Rig('high = 120\nhysteresis = 5\ndelay = "2s"')
    rig.poll(130)
    rig.time.advance(1010)
    rig.poll(118, 118)
    assert rig.transitions() == [(2, "active")]


def test_a_flag_whose_state_is_unknown_never_clears_its_alarm():
    rig = Rig()
    rig.flag(True, False, None)
    rig.wait(9999)
    assert rig.transitions() == [(0, "active")]


def test_a_flag_that_changes_at_every_poll_is_one_alarm():
    rig = Rig()
    rig.flag(*[True, False] * 500)
    rig.wait(5)
    assert rig.transitions() == [(0, "active"), (1000.5, "clear")]


def test_noise_around_a_limit_ends_as_one_active_alarm():
    rig = Rig("high = 1")
    rig.poll(*[2, 0] * 2000)
    assert [new for _, new in rig.transitions()] == ["active", "clear"] * 3 + ["active"]
    rig.wait(600)
    assert rig.transitions()[7:] == [(4599, "clear")]


def test_an_acknowledged_alarm_survives_a_restart_without_a_new_event():
    point = "high = 120\nhysteresis = 5"
    rig = Rig(point)
    rig.poll(130)
    rig.ack("flow_high", "flushing")
    rig.restart(point=point)
    rig.ack("flow_high")
    rig.poll(BAD, 118, 130, 100)
    assert [(event.old, event.new, event.actor) for event in rig.events()] == [
        ("clear", "active", "collector"),
        ("active", "acknowledged", "ada"),
        ("acknowledged", "clear", "collector"),
    ]


def test_a_restart_does_not_clear_an_alarm_that_stays_active_because_it_repeats():
    rig = Rig("high = 120")
    rig.poll(*[130, 100] * 5)
    rig.ack("flow_high")
    before = rig.transitions()
    rig.restart(point="high = 120")
    rig.poll(100, 130, 100)
    assert rig.transitions() == before
    rig.wait(600)
    assert [new for _, new in rig.transitions()[-3:]] == ["active", "acknowledged", "clear"]


def test_acknowledging_an_unknown_alarm_names_the_active_ones():
    rig = Rig("high = 1")
    rig.poll(2)
    rig.flag(True, device="", name="disk_low")
    with pytest.raises(UsageError, match='did you mean "flow_high"'):
        rig.ack("flow_hi")
    rig.ack("disk_low", device="collector")
    assert (rig.events()[-1].device, rig.events()[-1].new) == ("", "acknowledged")


@pytest.mark.parametrize(
    ("text", "closed"),
    [
        (plant(), {"flow_high": "its limit was removed"}),
        (plant().replace("meter", "other"), dict.fromkeys(["flow_high", "offline"], "device was")),
    ],
)
def test_an_alarm_that_is_removed_from_the_configuration_is_cleared(text, closed):
    rig = Rig("high = 1")
    rig.poll(2)
    rig.flag(True)
    rig.flag(True, device="", name="disk_low")
    rig.flag(True, device="", name="backlog_old")
    rig.flag(True, device="", name="blocked_old_one")
    rig.start(text)
    messages = {event.subject: event.message for event in rig.events() if event.new == "clear"}
    assert "output was removed" in messages.pop("backlog_old")
    assert "output was removed" in messages.pop("blocked_old_one")
    assert messages.keys() == closed.keys()
    assert all(closed[name] in messages[name] for name in closed)


def test_a_quality_that_changes_often_is_logged_hourly_and_ends_on_its_true_state():
    rig = Rig()
    rig.poll(*[BAD, 1] * 3600)
    rig.wait(3600)
    events = rig.events("quality")
    assert len(events) == BURST_EVENTS + 3
    assert events[-1].new == "good"
    assert "left out of the log" in events[-2].message
    assert len(rig.stored()) == 7200


def test_a_link_that_changes_often_is_summarised_when_the_collector_stops():
    rig = Rig()
    for subject in ["down", "up"] * 100:
        rig.take(Event(rig.time.now_ms, "meter", "link", subject, "info", "."))
    rig.take(Event(rig.time.now_ms, "", "collector", "stop", "info", "."))
    *burst, last = rig.events("link")
    assert (len(burst), last.subject) == (BURST_EVENTS, "up")
    assert f": {200 - BURST_EVENTS - 1}." in last.message


def test_a_deadband_stores_changes_of_value_and_of_quality():
    rig = Rig("deadband = 1")
    rig.poll(10, 10.5, 10.9, 11, doubtful(11), doubtful(11), 11, BAD, BAD, 11, 10.5)
    assert rig.stored() == [
        (0, 10, "good"),
        (3, 11, "good"),
        (4, 11, "uncertain"),
        (6, 11, "good"),
        (7, None, "bad"),
        (9, 11, "good"),
    ]


def test_a_deadband_of_one_digit_stores_every_step_of_that_digit():
    rig, values = Rig("deadband = 0.1"), [20.0, 20.1, 20.2, 20.3, 20.4, 20.5]
    rig.poll(*values, 20.59)
    assert [value for _, value, _ in rig.stored()] == values


def test_a_deadband_stores_every_ten_minutes_and_after_a_gap():
    rig = Rig("deadband = 0")
    rig.poll(*[5] * 1210)
    rig.wait(90)
    rig.poll(5)
    assert [at for at, *_ in rig.stored()] == [0, 600, 1200, 1300]
    assert rig.changes.polls[0].layout.columns[0].hold_seconds == 630


def test_a_deadband_works_beside_a_counter():
    rig = Rig("deadband = 1\n[devices.meter.points.total]\nregister = 1\ncounter = true")
    both = Layout("meter", "test", (Column("flow"), Column("total", counting=Counting())))
    for total in (5.0, 6.0, 7.0):
        poll = Poll(both, rig.time.now_ms, [3.0, total])
        rig.take(observed(poll, rig.time.clock.monotonic(), poll.values))
    points = [sample.point for sample in rig.changes.samples()]
    assert (points.count("flow"), points.count("total")) == (1, 3)
    assert rig.changes.polls[0].layout.columns[0].hold_seconds == 630
