"""The page Trends: what the server gives its chart, and the chart in Chromium."""

import csv
import io
import json
from datetime import datetime
from html import unescape
from urllib.parse import parse_qs, quote
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect

from historian.model.batch import Changes
from historian.model.events import Event
from historian.model.samples import ABSENT, Column, Layout, Mark, Poll
from historian.model.site import PointInfo
from historian.model.times import HOUR_MS, to_ms
from historian.sdk import Register
from historian.servers.web.api.readers import Readers
from historian.servers.web.devices import Value
from historian.servers.web.trends import MAX_EVENTS
from historian.store import Store
from tests.support.browser import PHONE, scrolls_sideways
from tests.support.trends import at, drawn, swipe
from tests.support.web import HOSTILE, HOSTILE_UNIT, running_plant

BERLIN = ZoneInfo("Europe/Berlin")
START_MS = to_ms(datetime(2024, 10, 27, 1, tzinfo=BERLIN))  # The hour from 02:00 happens twice.
WINDOW = "from=2024-10-27T01:00&to=2024-10-27T04:00"
PEAK_MS = START_MS + 2 * HOUR_MS + 1_130_000
POINTS = """
[storage]
keep = "forever"
[devices.meter.points.mode]
register = 3
states = { 0 = "stopped", 1 = "fault", 2 = "starting", 4 = "running" }
[devices.meter.points.valve]
register = 4
bit = 0
[devices.paths]
adapter = "calculated"
points.path1_a.description = "Path 1 gain, A to B"
points.path1_b.description = "Path 1 gain, B to A"
""" + "".join(
    f'points.path{n}_{row}.formula = "{n} * meter.flow"\n' for n in (1, 2) for row in "abc"
)


def four_hours(config):
    """A flow of 10 with a peak, an uncertain value and an outage. The mode has one fault."""
    config.path.write_text(config.path.read_text().replace("Asia/Kolkata", BERLIN.key))
    columns = Column("flow", HOSTILE_UNIT), Column("mode"), Column("valve")
    layout, polls = Layout("meter", "modbus", columns), []
    for step in range(1440):
        time_ms, mode = START_MS + 10_000 * step, 1 if step == 720 else 4 * (step > 720)
        poll = Poll(layout, time_ms, [97.0 if time_ms == PEAK_MS else 10.0, mode, step % 2])
        if step == 100:
            poll.marks[0] = Mark("uncertain", "status_unknown")
        if 1080 <= step < 1260:
            poll.values, poll.marks = [ABSENT] * 3, dict.fromkeys(range(3), Mark("bad", "timeout"))
        polls.append(poll)
    alarm = Event(PEAK_MS, "meter", "alarm", "flow_high", "warning", HOSTILE, new="active")
    later = [
        Event(START_MS + 5 * HOUR_MS + n, "meter", "link", "", "info", "A reply is late.")
        for n in range(MAX_EVENTS + 1)
    ]
    with Store(config.storage.path) as store:
        store.commit(Changes(polls=polls, events=[alarm, *later]))


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with running_plant(tmp_path_factory.mktemp("site"), more=POINTS, prepare=four_hours) as plant:
        plant.simulator.put(Register(3), 0)
        plant.simulator.put(Register(4), 0)
        plant.collector.reload("test")
        yield plant


def answer(site, path):
    return json.loads(site.get(f"/ui/trend/{path}").body)


def window_of(page):
    """Return the window of the address, in minutes after the start of the data."""
    asked = parse_qs(page.evaluate("location.search")[1:])
    times = (to_ms(datetime.fromisoformat(asked[key][0])) for key in ("from", "to"))
    return pytest.approx([(each - START_MS) / 60_000 for each in times], abs=1.5)


def test_a_window_is_in_the_sites_time_zone(site):
    found = answer(site, "window?point=meter.flow&from=2024-10-27&to=2024-10-28")
    assert (found["from"], found["to"]) == (START_MS - HOUR_MS, START_MS + 24 * HOUR_MS)
    live = answer(site, "window?point=meter.flow&from=-2h")
    assert (live["from"], live["to"]) == (live["now"] - 2 * HOUR_MS, live["now"])


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        ("from=soon", "From: 'soon' is not a time"),
        ("from=2024-10-27T01:00&to=2024-10-27T02:30", "To: 2024-10-27T02:30:00 happens twice"),
        ("from=2024-02&to=2024-01", "must be later than From (2024-02-01 00:00:00)"),
        ("from=1960&to=1961", "between the years 1970 and 3000"),
        ("from=5000&to=5001", "between the years 1970 and 3000"),
        ("from=1980", "at most 20 years"),
    ],
)
def test_a_wrong_window_is_explained(site, times, cause):
    assert cause in answer(site, f"window?point=meter.flow&{times}")["error"]
    assert site.get(f"/ui/trend?point=meter.flow&{times}").status == 200  # It can be corrected.


def test_a_reader_is_ready_before_a_large_trend_needs_it(site, monkeypatch):
    started = []
    monkeypatch.setattr(Readers, "start_first", lambda _: started.append(True))
    for path in "", "/window?point=meter.flow", "/window?point=meter.flow&point=meter.mode":
        site.get(f"/ui/trend{path}")
    assert len(started) == 2


def test_an_unknown_point_does_not_hide_the_others(site):
    flow, unknown = answer(site, "window?point=meter.flow&point=meter.flaw")["points"]
    assert "error" not in flow and '"flaw"' in unknown["error"]


def test_many_other_events_do_not_displace_an_alarm(site):
    found = answer(site, "window?point=meter.flow&from=2024-10-27&to=2024-10-28")
    assert (len(found["events"]), found["has_more_events"]) == (MAX_EVENTS + 1, True)
    assert [found["events"][-1][key] for key in ("time", "level")] == [PEAK_MS, "warning"]


@pytest.mark.parametrize(
    ("words", "names"),
    [("IMG val", ["meter.valve"]), ("meter.mo", ["meter.mode"]), ("flow mode", [])],
)
def test_a_point_is_found_by_words_of_its_name_and_its_devices_label(site, words, names):
    assert [each["name"] for each in answer(site, f"points?q={quote(words)}")["points"]] == names


def test_whole_words_are_found_before_parts_of_words(site):
    names = [each["name"] for each in answer(site, "points?q=paths+a")["points"]]
    assert names[:4] == ["paths.path1_a", "paths.path1_b", "paths.path2_a", "paths.path1_c"]


def test_points_that_differ_only_in_the_end_of_their_description_have_different_titles(site):
    titles = [each["point"] for each in answer(site, "points?q=gain")["points"]]
    assert titles == ["Path 1 gain, A to B", "Path 1 gain, B to A"]


def test_a_row_of_paths_links_to_the_trend_of_all_its_points_in_the_same_window(site):
    body = unescape(site.get("/ui/device/paths?from=yesterday&to=today").body)
    assert "/ui/trend?point=paths.path1_b&point=paths.path2_b&from=yesterday&to=today" in body


def test_the_download_has_the_steps_and_never_a_mean_of_codes(site):
    points = "point=meter.flow&point=meter.mode&point=meter.valve"
    body = site.get(f"/ui/trend/steps.csv?{points}&{WINDOW}&steps=4").body
    rows = list(csv.DictReader(io.StringIO(body.removeprefix("\ufeff"))))
    flow, mode, valve = rows[2::4]
    assert (flow["start"], flow["unit"]) == ("2024-10-27T02:00:00.000+01:00", f"'{HOSTILE_UNIT}")
    assert [float(flow[key]) for key in ("mean", "min", "max")] == pytest.approx(
        [10 + 87 / 360, 10, 97]
    )
    assert [(each["mean"], each["states"]) for each in (mode, valve)] == [
        ("", "fault; running"),
        ("", "0; 1"),
    ]


@pytest.mark.slow
def test_the_chart_is_true_across_a_change_of_the_clocks(site, open_page):
    page = open_page(timezone_id="America/Los_Angeles")
    typed = "from=2024-10-27T01:00+02:00&to=2024-10-27 04:00"
    page.goto(f"{site.url}ui/trend?point=meter.flow&point=meter.mode&{typed}&limits=all")
    box = drawn(page)
    hours = [each for each in page.locator(".area .time").all_text_contents() if ":00" in each]
    assert hours[:4] == ["01:00", "02:00", "02:00", "03:00"]
    pens = page.locator(".pens")
    expect(pens).to_contain_text(f"Highest 97.0 {HOSTILE_UNIT} at 27 Oct 2024 02:18:50 +01:00")
    expect(page.locator(".code-name")).to_have_text(["stopped", "fault", "running"])
    expect(page.locator(".limit")).to_have_text("High limit 100")
    expect(page.locator(".notes")).to_contain_text("Uncertain")
    strokes = page.locator(".area .mean").get_attribute("d").split("M")[1:]
    ends = [float(each.split()[n].split(",")[0]) for each in strokes for n in (0, -1)]
    assert [each / box["width"] for each in ends] == pytest.approx([0, 0.75, 0.875, 1], abs=0.003)

    page.mouse.move(*at(box, 0.8))
    expect(page.locator(".readout b")).to_have_text(["No data"] * 2)
    pens.get_by_role("button", name="02:18:50").click()
    page.mouse.move(*at(drawn(page), 0.51))
    readout = page.locator(".readout")
    expect(readout.locator("td, b")).to_have_text(["97.0", "97.0", "97.0", "running"])
    expect(readout.locator("caption")).to_contain_text("27 Oct 2024 02:18:5")
    page.mouse.move(*at(box, 0.5))
    expect(readout.locator("p.warning")).to_contain_text(HOSTILE)
    with page.expect_download() as download:
        page.get_by_role("link", name="Download samples").click()
    assert "2024-10-27T02:18:50.000+01:00,meter,flow,97.0" in download.value.path().read_text()


@pytest.mark.slow
def test_the_address_follows_the_mouse_and_the_keyboard(site, desktop):
    page = desktop
    page.goto(f"{site.url}ui/trend?{WINDOW}")
    page.get_by_role("combobox").fill("meter.flow")
    page.keyboard.press("Enter")
    page.keyboard.press("Tab")
    box = drawn(page)
    page.mouse.move(*at(box, 0.25))
    page.mouse.down()
    page.mouse.move(*at(box, 0.75))
    page.mouse.up()
    assert window_of(page) == [60, 180]
    for key, window in [("PageUp", [0, 120]), ("Escape", [0, 120]), ("+", [30, 90])]:
        drawn(page)
        page.locator(".area").press(key)
        assert window_of(page) == window
    drawn(page)
    page.keyboard.press("Home")
    expect(page.locator(".readout caption")).to_contain_text("27 Oct 2024 01:30:00 – 01:30:0")
    page.go_back()
    expect(page.locator(".period")).to_contain_text("27 Oct 2024 01:00:00 – 02:00:00 +01:00")

    page.get_by_text("From and to").click()
    page.get_by_label("From", exact=True).fill("2024-10-27 02:30")
    page.keyboard.press("Enter")
    expect(page.locator(".problem")).to_contain_text("happens twice")
    page.get_by_role("button", name="Back").click()
    expect(page.locator(".problem")).to_be_hidden()


@pytest.mark.slow
def test_a_resting_pointer_follows_a_live_chart_until_it_is_pinned(site, desktop):
    page, now = desktop, desktop.locator("#trend .now")
    site.set_flow(425)
    page.goto(f"{site.url}ui/device/meter?from=-10s&to=now")
    expect(page.locator(".pens")).to_contain_text("Highest")
    page.mouse.move(*at(drawn(page), 0.999))
    site.set_flow(777)
    expect(page.locator(".readout td").first).to_have_text("77.7")
    expect(now).to_be_hidden()
    page.get_by_role("button", name="Pin").click()
    expect(now).to_have_text("now")
    page.locator(".points a", has_text="Mode").click()
    expect(page.locator(".code-name")).to_have_text(["stopped"])
    expect(page.get_by_role("button", name="Go live")).to_be_visible()


@pytest.mark.slow
def test_fingers_read_pan_and_zoom_and_still_scroll_the_page(site, open_page):
    page = open_page(**PHONE)
    page.goto(f"{site.url}ui/device/meter?{WINDOW}")
    page.get_by_role("button", name="Zoom in").tap()
    box = drawn(page)
    page.touchscreen.tap(*at(box, 0.2))
    expect(page.locator(".readout td")).to_have_text(["10.0"] * 3)
    assert (window_of(page), scrolls_sideways(page)) == ([60, 180], False)
    swipe(page, (at(box, 0.25), at(box, 0.75)))
    assert window_of(page) == [0, 120]
    box = drawn(page)
    swipe(page, (at(box, 0.4), at(box, 0.1)), (at(box, 0.6), at(box, 0.9)))
    assert window_of(page) == [45, 75]
    (x, y), before = at(drawn(page), 0.5), page.evaluate("scrollY")
    swipe(page, ((x, y + 100), (x, y - 100)))
    assert page.evaluate("scrollY") > before + 100
    assert window_of(page) == [45, 75]


@pytest.mark.slow
def test_a_long_read_out_on_a_phone_leaves_the_lines_in_view(site, open_page):
    page = open_page(**PHONE | {"viewport": {"width": 390, "height": 420}})
    points = "".join(f"&point=paths.path{n}_{row}" for n in (1, 2) for row in "abc")
    page.goto(f"{site.url}ui/trend?{WINDOW}&point=meter.flow&point=meter.mode{points}")
    drawn(page)
    pane, readout = page.locator(".pane").first, page.locator(".readout")
    pane.evaluate("(pane) => pane.scrollIntoView()")
    lines = pane.bounding_box()
    page.touchscreen.tap(200, lines["y"] + lines["height"] / 2)
    expect(readout.locator("td")).to_have_text(["10.0"] * 3)
    box = readout.bounding_box()
    assert lines["y"] + lines["height"] - 1 < box["y"] < box["y"] + box["height"] < 421
    readout.tap()
    expect(readout).to_be_hidden()


@pytest.mark.slow
def test_the_chart_writes_numbers_as_the_page_does(site, desktop):
    numbers = [0.0, 27.5, -0.00123456, 12347.28, 1301366.5, 99999.9, 3.4e38, -0.0004, 42.0]
    points = [(decimals, counter) for decimals in (None, 0, 2, 4) for counter in (False, True)]
    cases = [(*point, number + number / 1e9) for point in points for number in numbers]
    desktop.goto(f"{site.url}ui/trend")
    written = desktop.evaluate(
        """async (cases) => {
            const { reading } = await import("/static/trend/numbers.js");
            return cases.map(([decimals, counter, value]) => reading({ decimals, counter }, value));
        }""",
        cases,
    )
    assert written == [
        Value(PointInfo("p", decimals=decimals, counter=counter), None).format(number)
        for decimals, counter, number in cases
    ]
