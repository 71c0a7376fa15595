"""Tests the live values and the alarms of manual points, with a real store."""

import pytest
from flask import Flask

from historian.collector import Collector
from historian.collector.plant import CollectorPlant
from historian.collector.recorder import Recorder
from historian.config.layouts import layout_of
from historian.model.alarms import saved_alarms
from historian.model.batch import Changes
from historian.model.clock import SYSTEM_CLOCK
from historian.model.revisions import Erasure
from historian.model.samples import ABSENT, Mark, Poll
from historian.model.states import IMPORT_PROGRESS
from historian.model.times import DAY_MS, HOUR_MS
from historian.servers.web.devices import device_view
from historian.servers.web.state import WebState
from tests.support.configs import parsed
from tests.support.store import START_MS, HandClock

SITE = """
site = "plant"
[devices.lab]
adapter = "manual"
points.other = {{}}
points.cv = {{ {keys} }}
"""
DAILY = 'unit = "kWh/m³", holds = "1d"'


class Lab:
    """A recorder with the manual point lab.cv. Times are in hours after `START_MS`."""

    def __init__(self, folder):
        self.folder, self.time, self.recorder = folder, HandClock(), None

    def start(self, keys=None, collecting=True):
        self.stop()
        self.config = self.config if keys is None else parsed(SITE.format(keys=keys), self.folder)
        self.recorder = Recorder(self.config, self.time.clock, maintenance=collecting)
        self.recorder.start()
        self.reader = self.recorder.background.reader
        if collecting:
            self.recorder.configure(self.config)

    def stop(self):
        if self.recorder:
            self.recorder.stop()
        self.recorder = None

    def reload(self, keys, text=SITE):
        self.config = parsed(text.format(keys=keys), self.folder)
        self.recorder.pipeline.latest.forget("lab")
        self.recorder.configure(self.config)

    def wait(self, hours, jump=0):
        def move():
            self.time.advance(round(hours * HOUR_MS))
            self.time.now_ms += jump * HOUR_MS

        self.recorder.call(move) if self.recorder else move()

    def changes(self, value, at=None, mark=None, point=1):
        device = self.config.devices["lab"]
        adapter = device.make_adapter()
        layout = layout_of(device, adapter, [adapter.points[point]], 10)
        at_ms = self.time.now_ms if at is None else START_MS + at * HOUR_MS
        poll = Poll(layout, at_ms, [float(value)], {0: mark} if mark else {})
        return Changes(
            polls=[poll], erasures=[Erasure("lab", adapter.points[point].name, at_ms, at_ms + 1)]
        )

    def enter(self, *arguments, **keywords):
        changes = self.changes(*arguments, **keywords)
        self.recorder.call(lambda: self.recorder.commit_now(changes))

    def live(self):
        samples = self.recorder.pipeline.latest.samples("lab")
        return [((s.time_ms - START_MS) / HOUR_MS, s.reason or s.value) for s in samples]

    def alarms(self):
        return {alarm.name: alarm.message for alarm in saved_alarms(self.reader.states())}

    def transitions(self):
        events = sorted(self.reader.events(kind="alarm"), key=lambda event: event.id)
        return [(event.subject, event.new) for event in events]


@pytest.fixture
def lab(tmp_path):
    lab = Lab(tmp_path)
    yield lab
    lab.stop()


def test_an_entry_wakes_the_outputs_although_nothing_else_is_stored(lab):
    commits = []
    lab.start(DAILY)
    lab.enter(11)
    lab.recorder._on_commit = commits.append
    lab.enter(10, at=-3)

    assert commits == [[]]


def test_the_newest_value_is_live_until_its_hold_ends_and_is_stored_once(lab):
    lab.start(DAILY)
    assert lab.live() == []
    lab.enter(11, at=-2)
    lab.enter(10, at=-3)
    assert lab.live() == [(-2, 11)]
    lab.enter(12, at=-2)
    lab.wait(21)
    lab.start()
    lab.reload(f"{DAILY}, high = 20")
    assert lab.live() == [(-2, 12)]
    lab.wait(1.01)
    assert lab.live() == [(-2, "stale")]
    assert [sample.value for sample in lab.reader.samples()] == [10, 12]


def test_a_value_without_holds_stays_and_is_never_due(lab):
    lab.start("")
    lab.enter(11)
    lab.wait(24 * 500)
    assert (lab.live(), lab.transitions()) == ([(0, 11)], [])


def test_the_hold_follows_a_jump_of_the_clock(lab):
    lab.start(DAILY)
    lab.enter(11)
    lab.wait(0, jump=25)
    assert (lab.live(), list(lab.alarms())) == ([(0, "stale")], ["cv_due"])
    lab.enter(12)
    lab.wait(0, jump=-24)  # The second value is then in the future.
    assert (lab.live(), lab.alarms()) == ([(0, 11)], {})
    lab.wait(24)
    assert (lab.live(), lab.alarms()) == ([(25, 12)], {})


def test_a_clock_that_is_not_set_changes_no_alarm(lab):
    lab.time.now_ms = DAY_MS
    lab.start(DAILY)
    lab.wait(0, jump=(START_MS - DAY_MS) // HOUR_MS)
    assert lab.alarms() == {}
    lab.wait(24)
    lab.wait(0, jump=-START_MS // HOUR_MS)
    assert (lab.live(), lab.transitions()) == ([], [("cv_due", "active")])


@pytest.mark.parametrize("collecting", [True, False])
def test_limits_and_states_follow_each_value_at_once_however_often(lab, collecting):
    lab.start('high = 5, states = { 9 = "fault" }, alarm_on = ["fault"]', collecting)
    for _ in range(5):
        lab.wait(0.001)
        lab.enter(9)
        assert sorted(lab.alarms()) == ["cv_fault", "cv_high"]
        lab.enter(1)
        assert lab.alarms() == {}


def test_an_alarm_is_raised_once_and_its_message_follows_a_correction(lab):
    lab.start(f"{DAILY}, high = 12", collecting=False)
    lab.enter(130)
    lab.start()
    lab.start()
    lab.enter(13)
    assert lab.transitions() == [("cv_high", "active")]
    assert lab.alarms()["cv_high"] == (
        "cv went above its limit of 12 kWh/m³, to 13 kWh/m³. The value is from 2024-10-04 00:00."
    )


@pytest.mark.parametrize(
    ("keys", "values", "is_active"),
    [
        ("", {-100: 13}, True),  # It is entered after its hold has ended.
        ("", {-1: 11, -2: 13}, False),
        ("hysteresis = 2", {-2: 13, -1: 11}, True),
        ("hysteresis = 2", {-3: 13, -2: 10, -1: 11}, False),
        ('delay = "2h"', {-1: 13}, False),
        ('delay = "2h"', {-2: 13}, True),
        ('delay = "30h"', {-40: 13}, False),
        ('delay = "30h"', {-40: 13, -20: 13}, True),
        ('delay = "30h"', {-40: 13, -10: 13}, False),
        ('delay = "30h", hysteresis = 2', {-40: 13, -30: 11, -20: 13}, False),
        ('delay = "2h"', {-40: 13, -1: 13}, True),
    ],
)
def test_hysteresis_and_delay_are_worked_out_from_the_stored_values(lab, keys, values, is_active):
    lab.start(f"{DAILY}, high = 12, {keys}".strip(", "), collecting=False)
    for hour, value in values.items():
        lab.enter(value, at=hour)
    assert ("cv_high" in lab.alarms()) == is_active


def test_a_corrected_value_leaves_no_hysteresis_behind(lab):
    lab.start("high = 12, hysteresis = 2")
    lab.enter(110)
    lab.enter(11)
    assert lab.alarms() == {}


def test_a_delay_continues_after_a_restart(lab):
    lab.start('low = 9, delay = "2h"')
    lab.enter(8)
    lab.wait(1.5)
    lab.start()
    assert lab.alarms() == {}
    lab.wait(0.5)
    assert list(lab.alarms()) == ["cv_low"]


def test_an_uncertain_or_bad_value_clears_nothing(lab):
    lab.start(f"{DAILY}, high = 12")
    lab.enter(13, at=-40)
    lab.enter(11, at=-30, mark=Mark("uncertain", "imported"))
    lab.enter(ABSENT, at=-1, mark=Mark("bad", "no_data"))
    assert (lab.live(), sorted(lab.alarms())) == ([(-1, "no_data")], ["cv_due", "cv_high"])


def test_a_value_is_due_after_a_stop_and_only_a_valid_value_clears_the_alarm(lab):
    lab.start(f'{DAILY}, message = "Ask the laboratory", severity = "critical"')
    lab.enter(11)
    lab.stop()
    lab.wait(72)
    lab.start()
    assert lab.alarms()["cv_due"] == (
        "Ask the laboratory. A value of cv is due. The last one is from 2024-10-04 00:00, "
        "and was valid for 24h. Run `historian enter lab cv VALUE`."
    )
    assert lab.recorder.pipeline.active_alarms()[0].severity == "critical"
    lab.start(collecting=False)
    lab.enter(11, at=24)
    assert "2024-10-05 00:00" in lab.alarms()["cv_due"]
    lab.enter(11)
    assert lab.transitions() == [("cv_due", "active"), ("cv_due", "clear")]


def test_a_point_without_a_value_is_due_from_when_it_was_first_seen(lab):
    lab.start(DAILY)
    lab.wait(23)
    lab.start()
    assert lab.alarms() == {}
    lab.wait(1)
    assert "It has no value yet." in lab.alarms()["cv_due"]
    lab.reload("")
    assert lab.alarms() == {}
    lab.reload(DAILY)
    assert lab.alarms() == {}


def test_removing_a_point_removes_its_live_value_and_its_alarm(lab):
    lab.start(DAILY)
    lab.enter(11, at=-30)
    lab.reload("", SITE.replace("points.cv", "points.new"))
    assert (lab.live(), lab.transitions()) == ([], [("cv_due", "active"), ("cv_due", "clear")])


def test_the_alarm_avoids_the_name_of_a_state_alarm(lab):
    lab.start('holds = "1d", states = { 1 = "due" }, alarm_on = ["due"]')
    lab.enter(1, at=-30)
    lab.start()
    assert lab.transitions() == [("cv_due", "active"), ("cv_due_limit", "active")]


def test_units_are_listed_every_day_and_a_value_in_an_old_unit_is_not_used(lab):
    lab.start(f'{DAILY}, description = "Calorific value"')
    lab.wait(25)
    rows = [row.fields for row in lab.reader.rows("points", {"point": "cv"})]
    assert rows.count({"unit": "kWh/m³", "description": "Calorific value"}) == 2
    lab.enter(11)
    lab.reload('unit = "MJ/m³", holds = "1d", low = 30')
    assert (lab.live(), list(lab.alarms())) == ([(25, "unit_changed")], ["cv_due"])
    assert [(e.old, e.new) for e in lab.reader.events(kind="setting")] == [("kWh/m³", "MJ/m³")]


def test_only_the_end_of_an_import_raises_alarms(lab):
    lab.start(f"{DAILY}, high = 12", collecting=False)
    staged = lab.recorder.background.staged
    for done_bytes, (hour, value) in enumerate({-50: 13, -1: 11}.items(), 1):
        changes = lab.changes(value, at=hour)
        staged.progress = staged.progress._replace(done_bytes=done_bytes, size_bytes=2)
        IMPORT_PROGRESS.save(changes, staged.progress)
        lab.recorder.call(lambda part=changes: lab.recorder.changes.extend(part))
    assert (lab.live(), lab.transitions()) == ([(-1, 11)], [])


def test_a_site_of_manual_points_is_healthy_and_the_page_shows_the_age_of_an_older_value(lab):
    lab.time.now_ms = SYSTEM_CLOCK.now_ms() - 5 * HOUR_MS
    lab.start(DAILY, collecting=False)
    lab.enter(11)
    lab.time.now_ms += 4 * HOUR_MS
    lab.enter(7, point=0)
    lab.stop()
    with Collector(lab.config) as collector, Flask(__name__).app_context():
        state = WebState(CollectorPlant(collector), None)
        view = device_view(state.plant, state.snapshot(), "lab")
        assert (view.status.state, view.level, collector.status().problems) == ("up", "", [])
    shown = [(each.text, each.quality, view.has_own_age(each)) for each in view.values.values()]
    assert shown == [("7", "good", False), ("11", "good", True)]


def test_the_tables_of_alarms_and_an_outer_limit_apply_to_a_manual_point(lab):
    keys, tables = f"{DAILY}, high = 10, high_high = 12", SITE + "[devices.lab.alarms]\n"
    lab.start(keys)
    lab.reload(keys, tables + "cv_high.delay = '2h'\ncv_due.delay = '3h'")
    lab.enter(13)
    assert lab.alarms().keys() == {"cv_high_high"}
    lab.wait(26)
    assert lab.alarms().keys() == {"cv_high_high", "cv_high"}
    lab.wait(1)
    lab.reload(keys, tables + "cv_high.enabled = false\ncv_due.severity = 'info'")
    active = {each.name: each.severity for each in saved_alarms(lab.reader.states())}
    assert active == {"cv_high_high": "critical", "cv_due": "info"}
    lab.reload(keys)
    active = {each.name: each.severity for each in saved_alarms(lab.reader.states())}
    assert active == {"cv_high_high": "critical", "cv_due": "warning", "cv_high": "warning"}
