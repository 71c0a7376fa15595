"""The dashboards of a site that has only manual and calculated points."""

import pytest

from tests.dashboards.histories import DAY, HOUR, NOW, tiles
from tests.support.grafana import boards_in, panels_of, shown
from tests.support.without_bus import DEVICES

pytestmark = pytest.mark.slow


@pytest.fixture
def site(history):
    history.generate_dashboards(f'site = "plant"\n{DEVICES}')
    return history


def entered(time_ms, fields):
    return time_ms, "manual,device=lab,quality=good", fields


def line(view, title):
    [graph] = shown((view, view.panel(title, 1)))
    return graph["fields"].get(title.lower().replace(" ", "_"))


def test_a_value_is_shown_in_a_short_range_for_as_long_as_it_is_valid(site):
    site.add(
        entered(NOW - 20 * DAY, "density=0.8"),
        entered(NOW - 2 * HOUR, "density=0.9"),
        entered(NOW - 25 * HOUR, "calorific_value=11.2"),
    )
    view = site.open("lab")
    assert tiles([view], "Density")[0][0]["number"] == 0.9
    assert line(view, "Density") == [0.8, 0.9, 0.9]
    assert tiles([view], "Calorific value")[0][0]["text"] == "No value"
    assert line(view, "Calorific value") == [11.2]
    assert line(site.open("lab", NOW - 3 * HOUR), "Calorific value") == [11.2, 11.2]


def test_a_balance_may_be_negative_and_no_panel_is_about_a_bus(site):
    site.add((NOW - HOUR, "historian_today,device=station,point=loss", "quantity=-2.5"))
    assert tiles([site.open("station")], "Loss today")[0][0]["text"] == "-2.500 m³"
    titles = {panel["title"] for panel in panels_of(boards_in(site.folder)["health"])}
    assert titles.isdisjoint({"Links", "Bus load", "Timeouts"})
