"""Tests when a shelf ends, and that each start and end has one event."""

import pytest

from historian.model.shelves import WHOLE_SITE, Scope, saved_shelves
from historian.model.states import SHELF
from historian.model.times import HOUR_MS, format_time
from historian.pipeline.pipeline import Pipeline
from tests.pipeline.test_alarms import Rig
from tests.support.configs import parsed, plant
from tests.support.store import START_MS

FLOW_HIGH = Scope("meter", "flow_high")


class Shelving(Rig):
    def __init__(self):
        super().__init__("high = 10")

    def shelve(self, scope=FLOW_HIGH, seconds=3600):
        self.pipeline.shelves.shelve(scope, seconds, "anna", "New probe", self.changes)

    def log(self):
        return [(each.kind, each.new) for each in self.changes.events if each.kind != "setting"]

    def is_shelved(self):
        saved = self.changes.states[SHELF.key(*FLOW_HIGH)] is not None
        assert saved == bool(self.pipeline.shelves.in_effect()) != (ENDED in self.log())
        return saved


BEGAN, ENDED = ("shelf", "shelved"), ("shelf", "unshelved")


@pytest.fixture
def rig():
    rig = Shelving()
    rig.shelve()
    return rig


def test_a_shelf_ends_at_its_time_despite_a_restart_and_changes_no_alarm(rig):
    rig.poll(11)
    rig.restart(point="high = 10")
    rig.wait(3598)
    assert rig.is_shelved()
    rig.wait(2)
    assert not rig.is_shelved()
    assert rig.log() == [BEGAN, ("alarm", "active"), ENDED]
    began, ended = (each for each in rig.changes.events if each.kind == "shelf")
    assert Scope.of(began) == Scope.of(ended) == FLOW_HIGH
    assert began.old == ended.old == format_time(START_MS + HOUR_MS, parsed(plant()).timezone)
    assert (began.actor, ended.actor) == ("anna", "collector")


def test_shelving_again_replaces_the_end_without_ending_the_shelf(rig):
    rig.shelve(seconds=7200)
    rig.wait(7199)
    assert rig.log() == [BEGAN, BEGAN]
    rig.shelve(seconds=10)
    rig.wait(10)
    assert rig.log() == [BEGAN, BEGAN, BEGAN, ENDED]


def test_a_clock_that_is_set_back_does_not_lengthen_a_shelf(rig):
    rig.wait(3000)
    rig.time.now_ms -= 2_000_000
    rig.wait(599)
    assert rig.is_shelved()
    rig.wait(1)
    assert not rig.is_shelved()


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize(
    ("step_ms", "continues"),
    [(-5000, True), (-HOUR_MS, False), (-START_MS, False), (HOUR_MS, False)],
)
def test_a_shelf_ends_if_the_clock_leaves_its_range(rig, step_ms, continues, restart):
    rig.time.now_ms += step_ms
    if restart:
        rig.restart(point="high = 10")
    rig.wait(0)
    assert rig.is_shelved() == continues


def test_only_a_collector_records_that_the_time_has_passed(rig):
    rig.time.advance(2 * HOUR_MS)
    in_a_command = Pipeline(parsed(plant()), rig.changes.states, rig.time.clock)
    in_a_command.tick(rig.changes)
    assert (rig.log(), in_a_command.shelves.in_effect()) == ([BEGAN], [])
    rig.restart()
    rig.wait(0)
    assert rig.log() == [BEGAN, ENDED]


def test_a_removed_device_loses_its_alarms_before_its_shelves(rig):
    rig.shelve(WHOLE_SITE)
    rig.poll(11)
    rig.start(plant().replace("devices.meter", "devices.other"))
    assert rig.log()[-2:] == [("alarm", "clear"), ENDED]
    states = {key: value for key, value in rig.changes.states.items() if value}
    assert [each.scope for each in saved_shelves(states)] == [WHOLE_SITE]


def test_a_disabled_device_keeps_its_shelves(rig):
    rig.restart("enabled = false")
    rig.wait(1)
    assert rig.is_shelved()
