"""The consumption of a day, a month or a year beside the one before."""

from datetime import date

import pytest

from historian.history.stored import StoredHistory
from historian.model.times import DAY_MS, HOUR_MS
from historian.servers.web.comparison import Chosen, _same_time_before, compare
from historian.servers.web.consumption import _slots
from historian.store import Store
from tests.support.counters import Meter, at, site
from tests.support.seals import BERLIN, adjust, close, months, three_months
from tests.support.statement_sites import swapped_meter


def compared(config, per, day, now="2100-01-01"):
    with StoredHistory(config) as history:
        period = Chosen.around(per, date.fromisoformat(day))
        return compare("meter", "volume", period, at(now), history)


@pytest.fixture(scope="module")
def march(tmp_path_factory):
    """2 m³/h. An outage ends on the 11th, and two hours of the 20th are unknown."""
    return swapped_meter(tmp_path_factory.mktemp("march"))


def test_the_day_on_which_the_clocks_go_forward_has_an_hour_less(march):
    found = compared(march, "day", "2024-03-30")
    assert (found.chosen.of(), found.before.of()) == ({"m³": 46}, {"m³": 48})
    assert found.difference == -2
    pairs = [(len(slot.chosen), len(slot.before)) for slot in _slots(found)]
    assert pairs == [(1, 1)] * 20 + [(0, 1)] + [(1, 1)] * 3


def test_a_running_day_is_compared_until_its_last_reading(march):
    found = compared(march, "day", "2024-04-01", now="2024-04-01T20:00+02:00")
    assert [each.of() for each in found.compared] == [{"m³": 6}] * 2
    assert found.compared[1].end_ms == at("2024-03-31T09:00+02:00")
    assert (found.difference, found.before.of()) == (0, {"m³": 48})


def test_an_estimate_completes_a_sum_but_an_unknown_time_does_not(march):
    outage = compared(march, "day", "2024-03-10")
    assert (outage.chosen.of("estimated"), outage.difference) == ({"m³": 24}, 0)
    swap = compared(march, "day", "2024-03-20")
    assert (swap.chosen.of(), swap.chosen.unknown_ms) == ({"m³": 44}, 2 * HOUR_MS)
    assert swap.difference is None
    assert compared(march, "day", "2024-03-21").difference is None


def test_nothing_is_summed_or_compared_across_a_change_of_unit(tmp_path):
    config = site(tmp_path)
    meter = Meter(config, "2024-03-01", 3600).read(*range(37))
    meter.describe(unit="kg")
    meter.read(*range(100, 700, 10))
    with Store(config.storage.path) as store:
        meter.commit(store)
    found = compared(config, "day", "2024-03-02")
    assert (found.chosen.of(), found.difference) == ({"m³": 12, "kg": 110}, None)


@pytest.mark.slow
def test_a_closed_month_keeps_its_figures_and_its_days(tmp_path):
    config = three_months(tmp_path)
    close(config, "2024-01")
    adjust(config, "2024-01-10", "5")
    config = site(tmp_path, BERLIN.replace("06:00", "08:00"))
    found, reported = compared(config, "month", "2024-02-15"), months(config)
    assert found.before.of() == {"m³": 310} == {"m³": reported["2024-01"]}
    assert found.before.rows[0].start_ms == at("2024-01-01T06:00+01:00")
    assert found.chosen.of() == {"m³": reported["2024-02"]}
    year = compared(config, "year", "2024-07-01")
    assert year.chosen.of() == {"m³": 910}  # The correction is booked in the present month.
    assert year.chosen.unknown_ms // DAY_MS == 275


@pytest.mark.parametrize(
    ("per", "time", "before"),
    [
        ("day", "2024-03-31T05:00+02:00", "2024-03-30T05:00+01:00"),
        ("month", "2024-04-01T05:00+02:00", "2024-03-01T06:00+01:00"),
        ("month", "2024-04-10T03:00+02:00", "2024-03-10T03:00+01:00"),
        ("year", "2024-02-29T12:00+01:00", "2023-03-01T06:00+01:00"),
        ("year", "2024-07-05T12:00+02:00", "2023-07-05T12:00+02:00"),
    ],
)
def test_the_same_part_ends_at_the_same_local_time(march, per, time, before):
    with StoredHistory(march) as history:
        period = Chosen.around(per, history.calendar.day_at(at(time)))
        assert _same_time_before(history.calendar, period, at(time)) == at(before)
