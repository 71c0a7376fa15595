import csv
import io
import re
import time
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from historian.collector.plant import describe_point
from historian.model.batch import Changes
from historian.model.samples import ABSENT, Column, Counting, Layout, Mark, Poll, Sample
from historian.model.times import DAY_MS, HOUR_MS, to_ms
from historian.pipeline.pipeline import Pipeline
from historian.sdk import Point, Register
from historian.servers.web.axes import ValueAxis, time_ticks
from historian.servers.web.consumption import _quantity
from historian.servers.web.devices import Value
from historian.store import Store
from tests.support.cli import historian
from tests.support.records import observed
from tests.support.store import HandClock, settle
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


@pytest.mark.parametrize("span", ["1h", "6h", "24h", "7d", "30d", "1y"])
def test_a_single_peak_survives_at_every_range(past, span):
    reply = past.get(f"/ui/part/trend/meter/flow?range={span}&end={END_MS}")
    assert "Lowest 10.0 m³/h Highest 97.0 m³/h" in reply.text
    assert "Uncertain" in reply.text


@pytest.mark.parametrize("span", ["1h", "24h", "30d", "1y"])
def test_a_trends_highest_value_lies_in_the_period_that_it_names(past, span):
    text = past.get(f"/ui/part/trend/meter/volume?range={span}&end={START_MS + HOUR_MS}").text
    end = datetime.strptime(text.rpartition("– ")[2] + "+0530", "%d %b %Y %H:%M%z")
    steps = (to_ms(end) - START_MS) // 10_000
    assert f"Highest {1000 + steps - 1} " in text


def test_the_line_breaks_at_an_outage(past):
    reply = past.get(f"/ui/part/trend/meter/flow?range=1h&end={END_MS}")
    strokes = re.search(r'class="mean" d="M(.*?)"', reply.body)[1].split("M")
    spans = [[float(each.split()[at].split(",")[0]) for at in (0, -1)] for each in strokes]
    assert spans == [[0, 50], [66.67, 100]]
    empty = [when for _, when, value in reply.readings if value == "No data"]
    assert (len(empty), empty[0][-8:]) == (50, "08:30:00")


def test_bars_distinguish_measured_estimated_and_unknown(past):
    reply = past.get(f"/ui/part/consumption/meter/volume?until={END_MS - 1}")
    *_, unknown, first, _, last = (value for _, _, value in reply.readings)
    assert (unknown, first) == ("Nothing is known", f"360 {HOSTILE_UNIT}")
    assert last == f"360 {HOSTILE_UNIT}\n83 % of the time measured\nEstimated: 61"
    assert re.findall(r'class="(bar.*?)"', reply.body) == ["bar", "bar", "bar partial"]
    assert "Sum of the bars 1080" in reply.text


def test_consumption_keeps_every_count_of_a_fine_meter():
    total = Value(describe_point(Point("p", Register(0, "uint32"), scale=1e-6, counter=True)), None)
    assert [_quantity(each, total) for each in (1.234567, 0.234567)] == ["1.234567", "0.234567"]


def test_the_download_is_the_report_and_safe_in_a_spreadsheet(past):
    reply = past.get(f"/ui/consumption/meter/volume.csv?until={END_MS - 1}")
    rows = list(csv.DictReader(io.StringIO(reply.body.removeprefix("\ufeff"))))
    assert [row["quantity"] for row in rows[-4:]] == ["", "360.0", "360.0", "360.0"]
    assert rows[-1]["unit"] == f"'{HOSTILE_UNIT}"
    span = ("--from", rows[0]["start"], "--to", rows[-1]["end"], "--by", "hour")
    config = ("-c", past.collector.config.path, "--format", "csv")
    assert historian("report", "meter", "volume", *span, *config).csv() == rows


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


def test_the_repeated_hour_shows_twice_on_the_time_axis():
    zone = ZoneInfo("Europe/Berlin")
    start_ms = to_ms(datetime(2024, 10, 27, 0, 30, tzinfo=zone))
    labels = [tick.label for tick in time_ticks(start_ms, start_ms + 6 * HOUR_MS, zone)]
    assert labels == ["01:00", "02:00", "02:00", "03:00", "04:00", "05:00"]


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


def test_a_short_trend_of_expired_samples_names_the_whole_hour(tmp_path):
    def expire(config):
        three_hours(config)
        with Store(config.storage.path, keep_seconds=3600) as store:
            settle(store)

    with running_plant(tmp_path, prepare=expire) as plant:
        text = plant.get(f"/ui/part/trend/meter/volume?range=10m&end={START_MS + HOUR_MS}").text
    assert "Lowest 1180 " in text and "Highest 1539 " in text
    assert re.search(r"06:30 – .* 07:30$", text)
