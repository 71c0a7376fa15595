"""The filter of the page Events, its downloads, and the wording of events and headings."""

import csv
import io
import re
from datetime import datetime
from zoneinfo import ZoneInfo

import openpyxl
import pytest
from playwright.sync_api import expect

from historian.model.audits import AuditedSetting
from historian.model.events import Event
from historian.model.site import PointInfo
from historian.servers.web.devices import Value
from historian.servers.web.wording import event_actor, event_text, point_heading, setting_note
from tests.support.browser import refresh_now, scrolls_sideways
from tests.support.web import running_plant

ZONE = ZoneInfo("Asia/Kolkata")
LABELS = {"ft1": "Gas meter north", "ft2": "Biogas Süd", "ft3": "Water " + "W" * 50}
LOGGED = [
    ("2026-02-28T23:59:59.999", "ft1", "setting"),
    ("2026-03-01T00:00", "ft1", "setting"),
    ("2026-03-01T10:00", "ft2", "write"),
    ("2026-03-01T11:00", "", "clock"),
    ("2026-03-01T23:59:59.999", "ft3", "setting"),
    ("2026-03-02T00:00", "removed", "setting"),
]


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    more = "".join(
        f'[devices.{name}]\nadapter = "manual"\nlabel = "{label}"\npoints.x.unit = "m"\n'
        for name, label in LABELS.items()
    )
    more += "".join(
        f'points.path{number}_{row}.unit = "m"\n' for number in range(1, 13) for row in "abc"
    )
    with running_plant(tmp_path_factory.mktemp("events"), more=more) as plant:
        for number, (when, device, kind) in enumerate(LOGGED):
            time_ms = round(datetime.fromisoformat(when).replace(tzinfo=ZONE).timestamp() * 1000)
            event = Event(time_ms, device, kind, "x", "info", f"Run `case{number}`.")
            plant.collector.recorder.submit(event)
        plant.collector.recorder.flush()
        yield plant


def cases(text):
    return "".join(re.findall(r"case(\d)", text))


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("", "543210"),
        ("q=Gas", "210"),
        ("q=+gas++METER+north", "10"),
        ("q=north+gas", "10"),
        ("q=S%C3%9CD", "2"),
        ("q=FT3", "4"),
        ("q=removed", "5"),
        ("device=Gas", "210"),
        ("device=ft2&device=ft3", "42"),
        ("device=collector&q=water", "43"),
        ("day=2026-03-01", "4321"),
        ("day=2026-03-02&last=2026-03-01", "54321"),
        ("day=2026-03-01&q=gas&kind=setting", "1"),
    ],
)
def test_the_filter_selects_these_events(plant, query, expected):
    text = plant.get(f"/ui/part/events?{query}").text
    assert (cases(text), "No device" in text, "`" in text) == (expected, False, False)


def test_an_empty_list_and_a_wrong_day_say_why(plant):
    assert plant.get("/ui/part/events?q=oil").text == "No device has “oil” in its label or name."
    assert plant.get("/ui/part/events?q=gas&kind=seal").text == "No events match the filter."
    for day in ("2026-02-30", "9999-12-31", "0001-01-01"):
        reply = plant.get(f"/ui/events?day={day}")
        assert (reply.status, "day must be a day such as" in reply.text) == (400, True)


@pytest.mark.slow
def test_a_phone_filters_downloads_and_goes_back(phone, plant):
    def listed(expected):
        expect(phone.locator(".events code")).to_have_text([f"case{n}" for n in expected])

    def download(name):
        with phone.expect_download() as started:
            phone.get_by_role("link", name=name).tap()
        return started.value.path().read_bytes()

    phone.goto(plant.url + "ui/events")
    text, day = phone.locator("[name=q]"), phone.locator("[name=day]")
    text.fill("Gas")
    text.press("Enter")
    listed("210")
    text.fill("")
    phone.get_by_text("Choose devices").tap()
    phone.get_by_label("Biogas Süd").tap()
    phone.get_by_label(LABELS["ft3"]).press("Space")
    day.fill("2026-03-01")
    refresh_now(phone)  # It must keep what is not sent yet.
    assert not scrolls_sideways(phone)
    phone.get_by_role("button", name="Show").tap()
    listed("42")

    rows = csv.DictReader(io.StringIO(download("Download CSV").decode("utf-8-sig")))
    assert [(row["time"], row["device"]) for row in rows] == [
        ("2026-03-01T10:00:00.000+05:30", "ft2"),
        ("2026-03-01T23:59:59.999+05:30", "ft3"),
    ]
    sheet = openpyxl.load_workbook(io.BytesIO(download("Download Excel"))).active
    assert cases(str(list(sheet.values))) == "24"

    phone.go_back()
    listed("210")
    expect(text).to_have_value("Gas")
    expect(day).to_have_value("")
    expect(phone.locator(".picker :checked")).to_have_count(0)


@pytest.mark.slow
def test_other_pages_keep_their_forms_true_and_their_row_names_in_view(phone, plant):
    phone.goto(plant.url + "ui/health?q=gas")
    search = phone.locator("[name=q]")
    search.fill("water")
    search.press("Enter")
    phone.wait_for_url("**q=water")
    phone.go_back()
    expect(search).to_have_value("gas")

    phone.goto(plant.url + "ui/device/ft3")
    phone.locator(".matrix td a").last.focus()
    assert phone.locator(".scrolls:has(.matrix)").evaluate("panel => panel.scrollLeft") > 0
    assert phone.locator(".matrix tbody th").last.bounding_box()["x"] > 0
    assert not scrolls_sideways(phone)


@pytest.mark.parametrize(
    ("kind", "subject", "message", "shown"),
    [
        ("alarm", "x", "x was acknowledged by root.", "x was acknowledged by root."),
        (
            "shelf",
            "*",
            "root shelved gas until 12:00: gas",
            "root shelved all alarms until 12:00: gas",
        ),
        (
            "shelf",
            "x",
            "The shelf for x of gas was ended by root: a",
            "The shelf for x was ended by root: a",
        ),
        (
            "manual",
            "x",
            "Entered 1 for gas.x at 2026-03-01T00:00:00Z.",
            "Entered 1 for x at 2026-03-01 05:30:00. | root",
        ),
        (
            "counter",
            "x",
            "Booked 5 on gas x: seen by rooted",
            "Booked 5 on x: seen by rooted | root",
        ),
        (
            "setting",
            "x",
            "x changed to 2026-03-01T00:00:00Z.",
            "x changed to 2026-03-01T00:00:00Z. | root",
        ),
    ],
)
def test_an_event_names_its_device_and_its_actor_once(kind, subject, message, shown):
    event = Event(0, "gas", kind, subject, "info", message, actor="root")
    assert " | ".join(filter(None, (event_text(event, ZONE), event_actor(event)))) == shown


@pytest.mark.parametrize(
    ("name", "description", "heading"),
    [
        ("flow", "Flow; reverse is negative", ("Flow", "reverse is negative")),
        ("flow", "", ("Flow", "")),
        ("volume_forward", "Forward volume", ("Volume forward", "")),
        ("system_status", "Status flags", ("System status", "")),
        ("ch1_flow", "Channel 1 volume flow", ("Channel 1 volume flow", "")),
        ("ph", "pH of the pool", ("pH of the pool", "")),
        ("north", "Feeds halls 1, 2", ("North", "Feeds halls 1, 2")),
        ("flow", "Flow of halls 1, 2 and 3", ("Flow of halls 1, 2 and 3", "")),
        ("pump_starts", "count of zones.pump == 1", ("Pump starts", "count of zones.pump == 1")),
    ],
)
def test_a_heading_says_each_thing_once(name, description, heading):
    assert point_heading(PointInfo(name, description=description)) == heading


def test_a_setting_has_a_note_only_if_that_adds_to_its_name():
    texts = "Setpoint 1", "The setpoint", "Setpoint 1, from 0 to 14"
    notes = [setting_note(AuditedSetting("pump1_setpoint1", "7", "", text, 0)) for text in texts]
    assert notes == ["", "", "Setpoint 1, from 0 to 14"]


def test_a_code_is_not_shown_as_a_quantity():
    word = Value(PointInfo("system_status"), None)
    assert list(map(word.format, (16403.0, -32768.0, 65536.0))) == [
        "0x4013",
        "0x8000",
        "0x00010000",
    ]
    assert Value(PointInfo("mode", states={1: "on"}), None).format(16403.0) == "16403"
