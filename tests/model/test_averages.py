"""The moving, time-weighted mean."""

from math import isnan, nan

import pytest
from hypothesis import given
from hypothesis import strategies as st

from historian.model.averages import MovingAverage
from historian.model.samples import Mark

DOUBT, BAD = Mark("uncertain", "doubt"), Mark("bad", "timeout")


def last_mean(seconds, *results, hold_ms=30_000):
    """Add results that are `(second, value)` or `(second, value, mark)`."""
    average = MovingAverage(seconds)
    for second, value, *mark in results:
        mean = average.add(round(second * 1000), value, mark[0] if mark else None, hold_ms)
    return mean


def test_each_value_is_weighted_by_its_time_within_the_window():
    assert last_mean(60, (0, 7)) == (7, None)
    assert last_mean(60, (0, 10), (30, 40), (40, 99)) == (17.5, None)
    assert last_mean(20, (0, 10), (30, 40), (40, 99)) == (25, None)


def test_times_without_a_value_are_left_out():
    assert last_mean(600, (0, 10), (10, nan, BAD), (100, 20), (110, 0)) == (15, None)
    assert last_mean(600, (0, 10), (100, 50), (110, 0)) == (20, None)
    value, mark = last_mean(600, (0, 10), (10, nan, BAD))
    assert (isnan(value), mark) == (True, BAD)


def test_an_uncertain_value_makes_the_mean_uncertain_until_it_leaves_the_window():
    assert last_mean(20, (0, 1, DOUBT), (10, 1), (29, 1)) == (1, DOUBT)
    assert last_mean(20, (0, 1, DOUBT), (10, 1), (30, 1)) == (1, None)


def test_a_step_back_in_time_counts_as_no_time():
    assert last_mean(20, (5000, 10), (5010, 10), (0, 30), (10, 0)) == (20, None)


def test_a_huge_value_leaves_no_error_behind():
    assert last_mean(20, (0, 1e308), (10, 0.1))[1] == Mark("bad", "not_finite")
    assert last_mean(20, (0, 1e308), (10, 0.1), (20, 0.1), (30, 0.1)) == (0.1, None)


@given(st.lists(st.integers(0, 100), min_size=2, max_size=900))
def test_joined_parts_give_nearly_the_exact_mean(values):
    inside = values[:-1][-600:]
    mean, _ = last_mean(600, *enumerate(values))
    assert mean == pytest.approx(sum(inside) / len(inside), abs=100 / 200)
