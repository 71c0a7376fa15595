"""Nothing is lost while a destination fails, and a failure that matters is reported."""

import pytest

from historian.model.alarms import ActiveAlarm
from historian.model.status import Status
from historian.outputs.notifying.output import Refused
from historian.sdk import Rejected, Unavailable


def problems(night):
    return Status(0, 0, "", [], [], [night.notifier.status()]).problems


def test_an_outage_with_a_crash_gives_one_message_with_all_that_happened(night):
    night.start(repeat="10m")
    night.faults[0] = Unavailable("down")
    for state in "active", "clear", "active", "clear":
        night.alarm("pool.ph", state)
        night.wait(60, every=10)
    night.restart()
    night.alarm("tank.level")
    night.alarm(".blocked_pager")
    night.alarm(".blocked_other")
    night.until("12:30")
    night.faults.clear()
    night.wait(25, every=5)
    night.alarm(".blocked_pager", "clear")
    night.alarm(".blocked_other", "clear")
    night.until("12:39")
    assert night.take() == [("12:30", "pool.ph clear x2, tank.level active")]


def test_a_long_backlog_keeps_the_most_urgent_events_and_counts_the_rest(night):
    night.event("setting", "well", "factor", severity="critical")
    for _ in range(60):
        night.event("quality", "tank", "level")
    night.start(gather="0s")
    assert night.subjects() == [", ".join(["setting well", *["quality tank"] * 49, "11 more"])]


def test_an_outage_is_a_problem_after_a_minute_and_also_after_a_restart(night):
    night.start(gather="0s")
    night.faults[0] = Unavailable("down")
    night.alarm("pool.ph")
    night.wait(50, every=5)
    assert (night.notifier.status().error, problems(night)) == ("down", [])
    night.wait(30, every=5)
    assert problems(night) == ["pager cannot deliver its messages"]
    night.restart()
    assert problems(night)
    night.faults.clear()
    night.wait(1)
    assert (night.notifier.status().error, problems(night)) == ("", [])


def test_a_refusal_is_a_problem_immediately_and_is_tried_once_a_minute(night):
    night.start(gather="0s")
    night.faults[0] = Refused("wrong password")
    night.alarm("pool.ph")
    assert problems(night)
    night.wait(120, every=5)
    attempts = night.attempts
    night.wait(300, every=5)
    assert night.attempts - attempts == 5
    night.faults.clear()
    night.event("collector", "", "output/pager", "tested")
    assert (night.subjects(), problems(night)) == (["pool.ph active"], [])


def test_a_recipient_that_fails_neither_delays_nor_doubles_the_messages_of_another(night):
    night.start(people=("anna", "ben"))
    night.faults[1] = Refused("no such user")
    for name in "pool.ph", ".blocked_pager", "tank.level":
        night.alarm(name)
        night.wait(5)
        assert night.subjects() == [f"{name} active"]
    night.restart()
    night.faults.clear()
    night.wait(5)
    assert night.subjects(1) == ["pool.ph active, .blocked_pager active, tank.level active"]
    assert (night.subjects(), problems(night)) == ([], [])


@pytest.mark.parametrize(
    ("people", "counts"),
    [
        (("anna", "ben"), [0, 1]),
        (("ben", "anna"), [1, 0]),
        (("bne", "anna"), [1, 0]),
        (("anna",), [0, 0]),
    ],
)
def test_a_waiting_message_follows_its_recipient_or_goes_to_a_new_one(night, people, counts):
    night.start(people=("anna", "bne"), gather="0s")
    night.faults[1] = Refused("no such user")
    night.alarm("pool.ph")
    night.take()
    night.faults.clear()
    night.start(people=people, gather="0s")
    assert ([len(each) for each in night.sent], problems(night)) == (counts, [])


def test_each_event_arrives_once_and_in_order_after_an_outage_and_a_crash(night):
    night.start(each_event=True, kinds=["alarm"])
    night.faults[0] = Unavailable("down")
    states = ["active", "acknowledged", "clear", "active"]
    for state in states:
        night.alarm("pool.ph", state)
        night.wait(3)
    night.restart()
    night.faults.clear()
    night.wait(1)
    assert night.subjects() == [f"pool.ph {state}" for state in states]


def test_a_rejected_event_is_a_problem_until_an_alarm_is_accepted(night):
    night.start(each_event=True)
    night.faults[0] = Rejected("400")
    night.alarm("pool.ph")
    night.wait(1)
    night.faults.clear()
    night.event("setting", "pool", "mode")
    night.restart()
    night.wait(30, every=10)
    assert problems(night)
    assert night.notifier.status().rejected >= 1
    night.alarm("tank.level")
    assert problems(night) == []
    assert "pool.ph active" not in night.subjects()


def test_the_alarm_that_nothing_can_be_stored_is_sent_before_it_is_stored_and_only_once(night):
    night.start(gather="0s")
    night.unstored = [ActiveAlarm("", "store_unwritable", "critical", "", night.clock.now_ms())]
    night.notifier.work()
    night.notifier.work()
    assert night.subjects() == [".store_unwritable active"]
    night.alarm(".store_unwritable", severity="critical")
    night.unstored = []
    night.alarm(".store_unwritable", "clear", "critical")
    assert night.subjects() == [".store_unwritable clear"]
