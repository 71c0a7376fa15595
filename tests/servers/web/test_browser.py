"""What only a browser can show. Any script error or breach of the content policy fails a test."""

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.peers import program
from tests.support.web import HOSTILE, HOSTILE_UNIT, running_plant

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]

expect.set_options(timeout=40_000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program("chromium"), args=QUIET)


@pytest.fixture
def page(browser):
    page, errors = browser.new_page(viewport={"width": 360, "height": 740}), []
    page.set_default_timeout(60_000)
    page.on("pageerror", errors.append)
    page.on("dialog", errors.append)
    page.on("console", lambda line: "Content Security" in line.text and errors.append(line.text))
    yield page
    page.close()
    assert errors == []


@pytest.mark.slow
def test_values_are_live_until_the_collector_is_lost_and_again_after(page, tmp_path):
    with running_plant(tmp_path) as plant:
        page.goto(plant.url)
        link, value = page.locator(".card h2 a"), page.locator(".main .reading b")
        expect(link).to_have_text(HOSTILE)
        link.focus()
        plant.set_flow(777)
        expect(value).to_have_text("77.7")
        expect(link).to_be_focused()
        expect(page.locator("#lost")).to_be_hidden()

        path = plant.collector.config.path
        text, port = path.read_text(), plant.url.rstrip("/").rpartition(":")[2]
        path.write_text(text.replace("[web]\nlisten = 0", ""))
        plant.collector.reload("test")
        expect(page.locator("#lost")).to_be_visible()
        expect(value).to_have_css("text-decoration-line", "line-through")
        assert page.title().startswith("No contact")

        path.write_text(text.replace("listen = 0", f"listen = {port}"))
        plant.collector.reload("test")
        expect(page.locator("#lost")).to_be_hidden()


def test_a_trend_can_be_chosen_and_read_by_keyboard_on_a_phone(page, plant):
    plant.wait_for("/ui/part/trend/meter/flow?range=10m", "Lowest")
    page.goto(plant.url + "ui/device/meter")
    choice = page.get_by_role("link", name="10 min")
    choice.press("Enter")
    expect(choice).to_have_attribute("aria-current", "true")
    expect(choice).to_be_focused()
    page.locator("#trend .plot").press("End")
    expect(page.locator("#readout b")).to_contain_text(f"42.5 {HOSTILE_UNIT}")
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    with page.expect_download() as download:
        page.get_by_role("link", name="Download CSV").press("Enter")
    assert download.value.suggested_filename.startswith("meter-volume-by-hour")
