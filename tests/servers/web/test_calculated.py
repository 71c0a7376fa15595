"""Calculated and manual points on the page."""

from datetime import UTC, datetime, timedelta

import pytest

from tests.support.web import Plant
from tests.support.without_bus import enter, running_site

STATION = "/ui/device/station"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with running_site(tmp_path_factory.mktemp("site"), "web") as collector:
        yield Plant(collector, None)


def test_each_reason_is_explained_and_names_its_input(site):
    text = site.wait_for(STATION, "−10.200 m³").text
    assert "Heat bad: its input lab.calorific_value has no current value —" in text
    assert "Chained bad: its input station.heat is bad —" in text
    assert "Ratio bad: division by zero —" in text
    assert "Loss uncertain: its input lab.inlet is uncertain or is read by eye" in text


def test_a_small_total_is_not_zero_and_a_count_has_no_decimals(site):
    site.wait_for(STATION, "−0.000010200 Starts 0 ")


def test_a_manual_value_is_shown_as_typed_and_never_after_its_time(site):
    text = site.wait_for("/ui/device/lab", "1234.567 kg/m³").text
    assert "the last value is too old; enter a new one 3d ago — kWh/m³" in text
    assert "Never no value entered yet —" in text
    assert "address" not in text
    assert "Buses" not in site.get("/ui/health").text


def test_a_negative_balance_has_its_consumption(site):
    day = datetime.now(UTC).date() - timedelta(days=5)
    path = f"/ui/part/consumption/station/loss?on={day}"
    assert "Of this, estimated: −1.457 m³" in site.wait_for(path, "−1.457 m³").text


def test_a_false_condition_removes_the_value_and_is_no_fault(tmp_path):
    with running_site(tmp_path, "web") as collector:
        site = Plant(collector, None)
        enter(collector, "flow", "2")
        assert "lab.density / 3, when 0&lt;lab.flow" in site.wait_for(STATION, "411.52").body
        enter(collector, "flow", "0")
        page = site.wait_for(STATION, "Idle no value while its condition is false —")
        assert '<span class="reading unread' in page.body
