"""A trend lists the codes that were sampled, and never one that is only their mean."""

import pytest

from historian.history import codes
from historian.model.queries import Codes
from historian.model.samples import Poll
from historian.store import Reader
from tests.support.history import fill, steady_polls, trend
from tests.support.store import START_MS, layout

HOUR, YEAR = 3600, 365 * 86_400


def brief_code(hour, code):
    """Return an hour that changes from 0 to 4, with one sample of `code` in between."""
    start, middle = hour * HOUR, hour * HOUR + 1800
    return [
        *steady_polls(start, middle, 0),
        *steady_polls(middle, middle + 10, code),
        *steady_polls(middle + 10, start + HOUR, 4),
    ]


def found(folder, seconds, buckets=300):
    with Reader(folder) as reader:
        read = trend(reader, "meter", "flow", START_MS, START_MS + seconds * 1000, buckets, True)
    return [each.codes for each in read.buckets if each.codes]


@pytest.mark.parametrize("seconds", [HOUR, 24 * HOUR, 300 * HOUR, YEAR])
def test_one_sample_between_the_lowest_and_the_highest_is_found(tmp_path, seconds):
    buckets = found(fill(tmp_path, brief_code(0, 1)), seconds)
    assert {code for each in buckets for code in each.seen} == {0, 1, 4}
    assert all(each.complete for each in buckets)


def test_a_code_that_is_still_valid_is_listed_in_place_of_the_mean(tmp_path):
    polls = [Poll(layout(), START_MS, [0.0]), Poll(layout(), START_MS + 3000, [2.0])]
    assert found(fill(tmp_path, polls), 6, buckets=3) == [
        Codes([0], 0, True),
        Codes([0, 2], 2, True),
        Codes([2], 2, True),
    ]


def test_an_hour_whose_samples_have_expired_is_not_complete(tmp_path):
    folder = fill(tmp_path, brief_code(0, 1), expired=True)
    assert found(folder, YEAR) == [Codes([0, 4], 4, False)]


def test_a_limited_search_prefers_an_hour_that_must_have_a_third_code(tmp_path, monkeypatch):
    monkeypatch.setattr(codes, "_SEARCHED_SAMPLES", 360)
    folder = fill(tmp_path, brief_code(0, 1) + brief_code(1, 4))
    assert found(folder, 300 * HOUR)[:2] == [Codes([0, 1, 4], 4, True), Codes([0, 4], 4, False)]
