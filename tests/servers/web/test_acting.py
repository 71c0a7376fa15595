"""The alarm list with its links and advice, and acting on the page in Chromium."""

import re
from html import unescape
from urllib.parse import parse_qs, urlsplit

import pytest
from playwright.sync_api import expect

from historian.collector.plant import CollectorPlant
from historian.model.times import DAY_MS, format_time
from historian.servers.web.alarm_trends import alarm_trend
from historian.servers.web.app import make_app
from historian.servers.web.budget import Budget
from historian.servers.web.state import WebState
from tests.support.acting import (
    PASSWORD,
    act,
    basic,
    plant_with_users,
    set_alarm,
    states,
    stored_events,
)
from tests.support.browser import scrolls_sideways


@pytest.fixture
def plant(tmp_path):
    with plant_with_users(tmp_path) as plant:
        set_alarm(plant, "ph", True)
        yield plant


def sign_in(page, plant, path):
    page.goto(plant.url + path)
    page.get_by_label("Name").fill("anna")
    page.get_by_label("Password").fill(PASSWORD)
    page.keyboard.press("Enter")
    page.wait_for_url(plant.url + path)
    page.wait_for_load_state()
    return page.get_by_role("dialog")


def test_each_user_sees_advice_a_link_and_only_the_permitted_buttons(plant):
    for user, rights in (("guest", set()), ("ben", {"ack"}), ("anna", {"ack", "shelve", "enter"})):
        for path, offered in (("/ui/alarms", rights - {"enter"}), ("/ui/device/lab", rights)):
            reply = plant.get(path, Authorization=basic(user))
            assert set(re.findall(r'data-act="(\w+)"', reply.body)) == offered
            assert re.search(r"ph went above its limit of 8, to 9\. [^A]* Add acid\.", reply.text)
            assert "/ui/trend?point=lab.ph&from=" in unescape(reply.body)


def test_an_alarm_links_to_its_own_value_around_its_time(plant):
    state = WebState(CollectorPlant(plant.collector), Budget())
    now_ms = plant.collector.clock.now_ms()

    def asked(device, alarm, time_ms=now_ms):
        return parse_qs(urlsplit(alarm_trend(device, alarm, time_ms)).query)

    with make_app(state, plant.collector.config.servers["web"]).test_request_context():
        assert asked("meter", "flow_high", 1_772_352_000_000) == {
            "point": ["meter.flow"],
            "from": ["2026-03-01T13:00:00+05:30"],
            "to": ["2026-03-01T14:00:00+05:30"],
        }
        assert list(asked("meter", "flow_high")) == ["point", "from"]
        assert asked("meter", "offline")["point"] == ["meter.flow"]
        assert asked("meter", "volume_review")["point"] == ["meter.volume"]
        start = format_time(now_ms - 14 * DAY_MS, plant.collector.config.timezone)
        assert asked("lab", "ph_high")["from"][0][:19] == start[:19]
        assert alarm_trend("", "disk_low", now_ms) is None


@pytest.mark.slow
def test_the_refresh_changes_neither_the_typing_nor_the_alarm_that_is_meant(plant, desktop):
    form = sign_in(desktop, plant, "ui/alarms")
    desktop.get_by_role("button", name="Acknowledge").focus()
    set_alarm(plant, "chlorine", True)  # It is more severe, so it takes the first row.
    expect(desktop.locator(".alarms li").first).to_contain_text("chlorine")
    desktop.keyboard.press("Enter")
    desktop.keyboard.type("Dosing <b>by")
    set_alarm(plant, "chlorine", False)
    expect(desktop.locator(".alarms li")).to_have_count(1)
    desktop.keyboard.type(" hand")
    expect(form).to_contain_text("Laboratory: ph went above")
    desktop.keyboard.press("Enter")
    expect(desktop.locator(".alarms")).to_contain_text("Dosing <b>by hand")
    expect(desktop.get_by_role("button", name="Add a note")).to_be_focused()
    acknowledged = [each for each in stored_events(plant, "alarm") if each.new == "acknowledged"]
    assert [(each.subject, each.actor) for each in acknowledged] == [("ph_high", "anna (web)")]


@pytest.mark.slow
def test_all_means_the_alarms_that_were_shown_and_one_that_has_gone_is_reported(plant, desktop):
    set_alarm(plant, "chlorine", True)
    form = sign_in(desktop, plant, "ui/alarms")
    desktop.get_by_role("button", name="Acknowledge all 2 shown").click()
    set_alarm(plant, "chlorine", False)
    plant.set_flow(2000)
    expect(desktop.locator(".alarms")).to_contain_text("flow went above")
    form.get_by_role("button", name="Acknowledge").click()
    expect(form.get_by_role("alert")).to_contain_text('no active alarm "chlorine_high"')
    assert states(plant) == {"ph_high": "acknowledged", "flow_high": "active"}


@pytest.mark.slow
def test_a_phone_shelves_and_unshelves(plant, phone):
    form = sign_in(phone, plant, "ui/alarms")
    for name, scope in (("Shelve", "ph_high"), ("Shelve the site", "site")):
        phone.get_by_role("button", name=name, exact=True).tap()
        form.get_by_label("Duration").select_option("8 hours")
        form.get_by_label("Note").fill("New probe")
        assert not scrolls_sideways(phone)
        form.get_by_role("button", name="Shelve").tap()
        expect(phone.locator("#shelves")).to_contain_text("Set by anna (web): New probe")
        [shelf] = plant.collector.recorder.pipeline.shelves.in_effect()
        assert (shelf.scope.subject, shelf.until_ms - shelf.since_ms) == (scope, DAY_MS / 3)
        phone.locator("#shelves").get_by_role("button", name="Unshelve").tap()
        form.get_by_role("button", name="Unshelve").tap()
        expect(phone.locator("#shelves")).to_have_count(0)
        assert states(plant) == {"ph_high": "active"}


@pytest.mark.slow
def test_values_are_entered_once_in_the_sites_zone_and_corrected(plant, open_page):
    page = open_page(timezone_id="America/Chicago", locale="de-DE")
    act(plant, "enter", {"device": "lab", "point": "well", "value": 100, "at": "2026-03-01"})
    form = sign_in(page, plant, "ui/device/lab")
    value, time = form.get_by_label("Value"), form.locator("[name=at]")

    page.locator("#enter-new-heat").dblclick()
    value.fill("112,5")
    value.press("Enter")
    expect(form.get_by_role("alert")).to_contain_text("outside the range")
    expect(value).to_have_value("112,5")
    value.fill("11,25")
    form.get_by_role("button", name="Enter").dblclick()
    page.locator("#enter-old-heat").click()
    value.fill("11,3")
    value.press("Enter")
    expect(page.locator("#done")).to_contain_text("from 11.25 kWh/m³ to 11.3 kWh/m³")

    page.locator("#enter-new-well").click()
    value.fill("130")
    time.fill("2999-03-02T08:00")
    value.press("Enter")
    expect(form.get_by_role("alert")).to_contain_text("“Time”: 2999-03-02 08:00:00 is in")
    time.fill("2026-03-02T08:00")
    value.press("Enter")
    expect(page.locator("#done")).to_contain_text("Consumption since the previous reading")
    events = stored_events(plant, "manual")[2:]
    assert [(each.old, each.new) for each in events] == [
        ("", "11.25"),
        ("11.25", "11.3"),
        ("", "130"),
    ]
    assert "2026-03-02T08:00:00.000+05:30" in events[-1].message
