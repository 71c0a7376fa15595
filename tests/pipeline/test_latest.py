"""Tests the live values that the page and OPC UA show."""

from historian.model.clock import Clock
from historian.model.samples import ABSENT, Mark, Poll
from historian.pipeline.latest import Latest
from tests.support.records import observed
from tests.support.store import layout

FAST, SELDOM = layout(points=["flow"]), layout(points=["clock_offset"])


def live_values(latest):
    return {each.point: (each.value, each.reason) for each in latest.samples("meter")}


def test_points_that_are_read_seldom_are_bad_for_as_long_as_their_device_is_down():
    latest = Latest(Clock(monotonic=lambda: 0.0))
    latest.update(observed(Poll(SELDOM, 0, [2.0]), 0.0, [2]))
    failed = Poll(FAST, 1000, [ABSENT], {0: Mark("bad", "timeout")})
    latest.update(observed(failed, 0.0, [ABSENT], answered=False))
    assert live_values(latest) == {"flow": (None, "timeout"), "clock_offset": (None, "timeout")}

    latest.update(observed(Poll(FAST, 2000, [7.0]), 0.0, [7]))
    assert live_values(latest) == {"flow": (7.0, ""), "clock_offset": (2.0, "")}


def test_a_poll_that_was_overtaken_changes_neither_the_value_nor_the_outage():
    latest = Latest(Clock(monotonic=lambda: 3.0))
    latest.update(observed(Poll(FAST, 3000, [7.0]), 3.0))
    latest.update(observed(Poll(FAST, 1000, [6.0]), 1.0))
    latest.update(
        observed(Poll(FAST, 2000, [ABSENT], {0: Mark("bad", "timeout")}), 2.0, answered=False)
    )
    assert [sample.value for sample in latest.samples(FAST.device)] == [7.0]


def test_a_watcher_gets_what_becomes_live_as_it_is_stored():
    latest, seen = Latest(Clock(monotonic=lambda: 9.0)), []
    with latest.watch(seen.extend):
        latest.update(observed(Poll(FAST, 3000, [7.0]), 3.0))
        latest.update(observed(Poll(FAST, 1000, [6.0]), 1.0))
        latest.update(observed(Poll(FAST, 4000, [7.1]), 4.0), Poll(FAST, 4000, [ABSENT]))
        latest.set_entered("lab", "flow", observed(Poll(FAST, 5000, [8.0]), 5.0))
    latest.update(observed(Poll(FAST, 6000, [9.0]), 6.0))

    assert [sample.value for sample in seen] == [7.0, 8.0]
