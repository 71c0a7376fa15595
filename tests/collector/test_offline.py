"""The state of a device and its alarm `offline` agree, also across a restart or a reload."""

import pytest

from historian.model.batch import Changes
from historian.model.offline import agreeing_with_alarms, split_down_sentence
from historian.model.status import LinkCounts
from historian.pipeline.pipeline import Pipeline
from historian.sources.sink import DeviceSink
from tests.support.configs import parsed, plant
from tests.support.store import START_MS, HandClock


class Rig:
    """The sink of one device and the pipeline, on a clock that the test moves."""

    def __init__(self, offline_after="5m"):
        self.time, self.changes = HandClock(), Changes()
        self.restart(offline_after)

    def states(self):
        return {key: each for key, each in self.changes.states.items() if each is not None}

    def restart(self, offline_after="5m", is_reload=False, more=""):
        keys = f'interval = "10s"\noffline_after = "{offline_after}"\n{more}'
        self.config = parsed(plant(device=keys))
        if not is_reload:
            self.pipeline = Pipeline(self.config, self.states(), self.time.clock)
        self.pipeline.configure(self.config, self.changes)
        self.sink = DeviceSink(
            self.config.devices["meter"],
            lambda message: self.pipeline.process(message, self.changes),
            self.time.clock,
            self.states(),
        )

    def fail(self):
        self.sink.link_down("no reply", "timeout")

    def status(self):
        statuses, alarms = (
            [self.sink.status("no reply", LinkCounts())],
            self.pipeline.active_alarms(),
        )
        return agreeing_with_alarms(statuses, alarms, self.time.now_ms, self.config.timezone)[0]

    def after(self, seconds):
        """Return the state and the second from which it counts. The alarm must agree."""
        self.time.advance(seconds * 1000)
        self.pipeline.tick(self.changes)
        status = self.status()
        expected = [status.since_ms] if status.state == "offline" else []
        assert [alarm.since_ms for alarm in self.pipeline.active_alarms()] == expected
        return status.state, status.since_ms and (status.since_ms - START_MS) / 1000

    def alarm_events(self):
        return [event for event in self.changes.events if event.kind == "alarm"]


def test_a_device_that_never_answered_is_offline_only_after_its_delay():
    rig = Rig("1h")
    assert rig.after(1) == ("starting", None)
    rig.fail()
    assert [rig.after(each) for each in (1, 3598, 1)] == [("down", 1), ("down", 1), ("offline", 1)]
    (raised,) = rig.alarm_events()
    assert raised.time_ms == START_MS + 3_601_000
    text, since_ms = split_down_sentence(raised.message)
    assert (text, since_ms) == ("The device is offline. Cause: no reply.", START_MS + 1000)


@pytest.mark.parametrize("is_reload", [False, True])
def test_an_offline_device_stays_offline_since_it_went_down(is_reload):
    rig = Rig("1m")
    rig.fail()
    assert rig.after(120) == ("offline", 0)
    rig.restart("1m", is_reload)
    assert rig.after(1) == ("offline", 0)
    assert "has not answered since the last start" in rig.status().detail
    rig.fail()
    assert rig.after(59) == ("offline", 0)
    assert rig.status().detail.endswith(", for 3m: no reply")
    assert len(rig.alarm_events()) == 1


@pytest.mark.parametrize("is_reload", [False, True])
@pytest.mark.parametrize(("offline_after", "rest"), [("5m", 180), ("3m", 60), ("10m", 480)])
def test_the_delay_continues_from_the_time_at_which_it_went_down(is_reload, offline_after, rest):
    rig = Rig("5m")
    rig.fail()
    assert rig.after(120) == ("down", 0)
    rig.restart(offline_after, is_reload)
    rig.fail()
    assert [rig.after(rest - 1), rig.after(1)] == [("down", 0), ("offline", 0)]


@pytest.mark.parametrize("answers", [False, True])
def test_a_delay_that_ended_while_stopped_waits_for_the_first_poll(answers):
    rig = Rig()
    rig.fail()
    rig.time.advance(3_600_000)
    rig.restart()
    assert rig.after(1) == ("starting", None)
    rig.sink.link_up() if answers else rig.fail()
    assert rig.after(0) == (("up", None) if answers else ("offline", 0))
    assert [each.time_ms for each in rig.alarm_events()] == ([] if answers else [rig.time.now_ms])


def test_a_device_that_answers_again_is_offline_until_its_alarm_is_cleared():
    rig = Rig()
    rig.fail()
    rig.after(600)
    rig.sink.link_up()
    assert (rig.after(5), rig.status().answers) == (("offline", 0), True)
    assert "it answers again" in rig.status().detail
    rig.fail()
    assert (rig.after(20), rig.status().answers) == (("offline", 0), False)
    rig.sink.link_up()
    assert rig.after(15) == ("up", None)
    rig.fail()
    assert rig.after(1) == ("down", 640)


@pytest.mark.parametrize(
    ("has_alarm", "expected"), [(True, ("offline", 0)), (False, ("down", 600))]
)
def test_a_store_of_0_1_0_has_no_time_for_a_device_that_is_down(has_alarm, expected):
    rig = Rig("5m" if has_alarm else "1h")
    rig.fail()
    rig.after(600)
    rig.changes.states["down/meter"] = True
    rig.restart()
    rig.fail()
    assert rig.after(1) == expected


def test_a_saved_time_in_the_future_does_not_lengthen_the_delay():
    rig = Rig()
    rig.changes.states["down/meter"] = START_MS + 86_400_000
    rig.restart()
    rig.fail()
    assert rig.after(300) == ("offline", 0)


def test_a_device_whose_alarm_is_disabled_is_still_shown_as_offline():
    rig = Rig()
    rig.restart(more="alarms.offline.enabled = false")
    rig.fail()
    rig.time.advance(300_000)
    rig.pipeline.tick(rig.changes)
    assert (rig.status().state, rig.status().since_ms) == ("offline", START_MS)
    rig.sink.link_up()
    assert (rig.status().state, rig.alarm_events()) == ("up", [])
