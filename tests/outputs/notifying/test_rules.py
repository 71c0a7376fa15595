"""Who is told what, and when. Each night begins at 12:00."""

import random

import pytest


def test_filters_choose_by_severity_kind_and_device(night):
    night.start(min_severity="warning", kinds=["alarm", "setting"], devices=["pool"])
    night.alarm("pool.ph", severity="info")
    night.alarm("tank.level")
    night.alarm(".disk_low")
    night.event("quality", "pool", "ph")
    night.event("setting", "pool", "mode")
    night.alarm("pool.flow")
    night.alarm(".blocked_chat")
    night.wait(5)
    assert night.subjects() == ["pool.flow active, .blocked_chat active, setting pool"]


def test_what_comes_within_five_seconds_is_one_message(night):
    night.start()
    for device in "pool", "tank", "well":
        night.alarm(f"{device}.level")
        night.wait(4)
    assert night.subjects() == []
    night.wait(2)
    night.alarm("pool.level", "clear")
    night.wait(5)
    assert night.subjects() == [
        "pool.level active, tank.level active, well.level active",
        "pool.level clear",
    ]


def test_events_that_keep_coming_delay_a_message_by_at_most_thirty_seconds(night):
    night.start()
    night.alarm("pool.level")
    for _ in range(15):
        night.event("quality", "tank", "level")
        night.wait(2)
    assert night.subjects()[0].startswith("pool.level active, quality tank")


def test_a_dead_line_is_one_message_although_its_devices_fail_one_after_the_other(night):
    night.start()
    for link, alarm, delay_seconds in ("down", "active", 36), ("up", "clear", 0):
        for device in "pool", "tank", "well":
            night.event("link", device, link)
            night.wait(8)
        night.wait(delay_seconds)
        for device in "pool", "tank", "well":
            night.alarm(f"{device}.offline", alarm)
            night.wait(8)
        assert night.subjects() == [
            f"pool.offline {alarm}, tank.offline {alarm}, well.offline {alarm}"
        ]


def test_an_alarm_is_repeated_until_it_is_acknowledged(night):
    night.start(repeat="30m", gather="0s")
    night.alarm("pool.ph")
    night.until("13:10")
    night.alarm("pool.ph", "acknowledged")
    night.until("14:30")
    assert night.take() == [
        ("12:00", "pool.ph active"),
        ("12:30", "pool.ph active (reminder)"),
        ("13:00", "pool.ph active (reminder)"),
        ("13:10", "pool.ph acknowledged"),
    ]


def test_a_repeat_may_be_shorter_than_the_time_for_gathering(night):
    night.start(repeat="2s")
    night.alarm("pool.ph")
    night.wait(9)
    assert night.subjects() == ["pool.ph active", *["pool.ph active (reminder)"] * 2]


def test_an_escalation_gets_only_what_nobody_acknowledged_in_time(night):
    night.start(after="15m")
    for name in "pool.ph", "tank.level", "well.level":
        night.alarm(name)
    night.event("setting", "pool", "mode")
    night.until("12:14")
    night.alarm("tank.level", "acknowledged")
    night.alarm("well.level", "clear")
    night.until("12:20")
    night.alarm("tank.level", "clear")
    night.alarm("pool.ph", "acknowledged")
    night.until("12:21")
    assert night.take() == [
        ("12:15", "pool.ph active (unacknowledged)"),
        ("12:20", "pool.ph acknowledged"),
    ]


def test_hours_send_what_is_still_active_when_they_begin(night):
    night.start(hours="13:00-14:00")
    night.alarm("pool.ph")
    night.alarm("tank.level")
    night.event("setting", "pool", "mode")
    night.until("12:30")
    night.alarm("tank.level", "clear")
    night.until("13:30")
    night.alarm("well.level")
    night.until("14:00")
    night.alarm("well.level", "clear")
    night.wait(22 * 3600, every=3600)
    night.until("13:05")
    assert night.take() == [
        ("13:00", "pool.ph active (hours)"),
        ("13:30", "well.level active"),
        ("13:00", "well.level clear, pool.ph active (hours)"),
    ]


def test_hours_follow_the_local_time_across_a_clock_change(night):
    night.start(hours="18:00-06:00", gather="0s")
    night.alarm("pool.ph")
    night.wait(7 * 86400, every=1800)
    assert night.take() == [("18:00", "pool.ph active (hours)")] * 7


@pytest.mark.parametrize("scope", [("pool", "ph"), ("pool", "*"), ("", "site")])
def test_a_shelf_silences_and_what_is_still_active_is_sent_at_its_end(night, scope):
    night.start(repeat="10m", kinds=["alarm"])
    night.event("shelf", *scope, "shelved")
    for state in "active", "clear", "active":
        night.alarm("pool.ph", state)
    night.until("12:30")
    night.event("shelf", *scope, "unshelved")
    night.until("12:35")
    night.event("shelf", *scope, "shelved")
    night.until("13:00")
    night.event("shelf", *scope, "unshelved")
    night.until("13:01")
    assert night.take() == [(time, "pool.ph active (unshelved)") for time in ("12:30", "13:00")]


def test_the_shelf_of_a_device_silences_its_other_events_and_no_other_device(night):
    night.start()
    night.event("shelf", "pool", "*", "shelved")
    night.event("shelf", "", "site", "shelved")
    night.alarm("pool.ph")
    night.event("shelf", "", "site", "unshelved")
    night.event("setting", "pool", "mode")
    night.alarm("tank.level")
    night.wait(5)
    night.alarm("pool.ph", "clear")
    night.event("shelf", "pool", "*", "unshelved")
    night.wait(5)
    assert night.subjects() == ["tank.level active"]


def test_an_output_for_each_event_sends_shelved_alarms_and_adds_nothing(night):
    night.alarm("tank.level", "clear")
    night.start(each_event=True)
    night.event("shelf", "pool", "*", "shelved")
    night.alarm("pool.ph")
    night.event("shelf", "pool", "*", "unshelved")
    night.wait(5)
    assert night.subjects() == ["tank.level clear", "shelf pool", "pool.ph active", "shelf pool"]


def test_a_clock_that_is_set_back_does_not_stop_an_escalation(night):
    night.start(after="15m")
    night.alarm("pool.ph")
    night.step_seconds = -86400
    night.until("12:20")
    assert night.take() == [("12:16", "pool.ph active (unacknowledged)")]


def test_the_daily_message_comes_once_a_day_and_names_what_is_wrong(night):
    night.start(daily="12:30", min_severity="critical")
    night.until("12:40")
    night.restart()
    night.alarm("pool.ph")
    night.until("12:50")
    night.now += 86400  # The collector was stopped at the time of the message.
    night.problems = ["full"]
    night.restart()
    night.until("13:00")
    assert night.take() == [
        ("12:30", "daily []"),
        ("12:52", "daily ['ph', 'nothing can be stored']"),
    ]


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, 20))]
)
def test_crashes_change_no_message(night, seed):
    def play(crashes):
        rng, states = random.Random(seed), {}
        for _ in range(60):
            name = rng.choice(["pool.ph", "tank.level", "pool.*"])
            if name == "pool.*":
                states[name] = "unshelved" if states.get(name) == "shelved" else "shelved"
                night.event("shelf", "pool", "*", states[name])
            else:
                is_clear = states.get(name, "clear") == "clear"
                states[name] = "active" if is_clear else rng.choice(["clear", "acknowledged"])
                night.alarm(name, states[name])
            if crashes:
                night.restart()
            night.wait(rng.choice([1, 1, 4, 10]) * 120, every=120)
        night.event("shelf", "pool", "*", "unshelved")
        for name in "pool.ph", "tank.level":
            if states[name] != "clear":
                night.alarm(name, "clear")
        night.wait(2 * 86400 - (night.now - start) % 86400, every=120 * 90)
        night.now = start + 86400 * (1 + (night.now - start) // 86400)
        return night.take()

    start = night.now
    night.start(after="5m", repeat="7m", hours="13:00-19:00", gather="0s")
    calm = play(crashes=False)
    assert len(calm) > 5
    assert play(crashes=True) == calm
