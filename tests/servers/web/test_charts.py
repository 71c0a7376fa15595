import re
import time
from datetime import UTC
from urllib.parse import urlencode

import pytest
from hypothesis import given
from hypothesis import strategies as st
from playwright.sync_api import expect

from historian.collector.plant import describe_point
from historian.model.batch import Changes
from historian.model.samples import ABSENT, Column, Counting, Layout, Mark, Poll, Sample
from historian.model.times import DAY_MS, HOUR_MS, format_time
from historian.pipeline.pipeline import Pipeline
from historian.sdk import Point, Register
from historian.servers.web.axes import ValueAxis
from historian.servers.web.consumption import _quantity
from historian.servers.web.devices import Value
from historian.store import Store
from tests.support.records import observed
from tests.support.store import HandClock, settle
from tests.support.trends import trend_of
from tests.support.web import HOSTILE_UNIT, running_plant

START_MS = (int(time.time() * 1000) // DAY_MS - 5) * DAY_MS + HOUR_MS // 2  # 06:00 at the site
END_MS = START_MS + 3 * HOUR_MS


def three_hours(config):
    """Flow 10 and 360 an hour, with one peak, one uncertain value and a 10-minute outage."""
    columns = Column("flow", "m³/h"), Column("volume", HOSTILE_UNIT, counting=Counting())
    layout, changes, hand = Layout("meter", "modbus", columns), Changes(), HandClock(START_MS)
    pipeline = Pipeline(config, {}, hand.clock)
    pipeline.configure(config, changes)
    for step in range(1081):
        poll = Poll(layout, hand.now_ms, [97.0 if step == 800 else 10.0, 1000.0 + step])
        if step == 820:
            poll.marks[0] = Mark("uncertain", "status_unknown")
        if 900 <= step < 960:
            poll.values, poll.marks = [ABSENT] * 2, dict.fromkeys((0, 1), Mark("bad", "timeout"))
        pipeline.process(observed(poll, hand.clock.monotonic(), poll.values), changes)
        pipeline.tick(changes)
        hand.advance(10_000)
    changes.states = {}  # The live meter then starts from a baseline of its own.
    with Store(config.storage.path) as store:
        store.commit(changes)


@pytest.fixture(scope="module")
def past(tmp_path_factory):
    with running_plant(tmp_path_factory.mktemp("past"), prepare=three_hours) as plant:
        yield plant


@pytest.mark.parametrize("hours", [1, 6, 24, 7 * 24, 365 * 24])
def test_a_single_peak_survives_in_every_window_with_its_time(past, hours):
    found = trend_of(past, "meter.flow", END_MS - hours * HOUR_MS, END_MS)
    assert found["highest"] == {"value": 97, "time": START_MS + 8_000_000, "exact": True}
    assert 97 in found["steps"]["highest"] and any(found["steps"]["uncertain"])


def test_consumption_keeps_every_count_of_a_fine_meter():
    total = Value(describe_point(Point("p", Register(0, "uint32"), scale=1e-6, counter=True)), None)
    assert [_quantity(each, total) for each in (1.234567, 0.234567)] == ["1.234567", "0.234567"]


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=2))
def test_any_values_get_an_axis(values):
    axis = ValueAxis(min(values), max(values))
    assert 2 <= len(axis.ticks) <= 8
    low, high = (max(-1e300, min(value, 1e300)) for value in (min(values), max(values)))
    rounding = 1e-15 * max(abs(low), abs(high)) + 1e-290
    assert axis.low - rounding <= low <= high <= axis.high + rounding
    if high - low > 1e6 * rounding:
        assert axis.percent(low) - axis.percent(high) >= 33  # The values fill much of the chart.
    positions = [tick.percent for tick in axis.ticks]
    even = [100 - 100 * n / (len(positions) - 1) for n in range(len(positions))]
    assert positions == pytest.approx(even, abs=0.1)


def test_an_axis_ends_at_the_nearest_round_values():
    axis = ValueAxis(12.3, 47.0)
    assert [tick.label for tick in axis.ticks] == ["10", "20", "30", "40", "50"]
    assert (axis.percent(47.0), axis.percent(12.3)) == (7.5, 94.25)


@pytest.mark.parametrize(
    ("point", "value", "shown"),
    [
        (Point("p", Register(0), scale=0.01), 27.5, "27.50"),
        (Point("p", Register(0, "uint32"), scale=0.01), 12347.28, "12 347.28"),
        (Point("p", Register(0)), 7.21, "7.21"),  # Its adapter scales it.
        (Point("p", Register(0, "float32")), -0.00123456, "−0.0012346"),
        (Point("p", Register(0, "float32")), -0.0, "0"),
        (Point("p", Register(0, "float32")), 3.4e38, "3.4e+38"),
        (Point("p", Register(0, "uint32"), scale=0.1, counter=True), 1301366.5, "1 301 366.5"),
        (Point("p", Register(0, "uint32"), scale=0.0001, counter=True), 12.3456, "12.3456"),
    ],
)
def test_values_show_what_the_instrument_resolves(point, value, shown):
    sample = Sample(0, "meter", "p", value, "", "good", "")
    assert Value(describe_point(point), sample).text.replace("\u202f", " ") == shown


@pytest.mark.slow
def test_a_short_trend_of_expired_samples_names_the_whole_hour(tmp_path, desktop):
    def expire(config):
        three_hours(config)
        with Store(config.storage.path, keep_seconds=3600) as store:
            settle(store)

    with running_plant(tmp_path, prepare=expire) as plant:
        start, end = (format_time(START_MS + 60_000 * each, UTC) for each in (50, 60))
        window = urlencode({"point": "volume", "from": start, "to": end})
        desktop.goto(f"{plant.url}ui/device/meter?{window}")
        facts = re.compile("Lowest 1180 .* in the hour from .* 06:30:00Highest 1539 ")
        expect(desktop.locator(".facts")).to_have_text(facts)
        expect(desktop.locator(".notes")).to_have_text(re.compile("expired.* 06:30:00 – 07:30:00$"))
