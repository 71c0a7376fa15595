"""Tests that an output's author can build a batch with only the public API."""

from math import nan

import pytest

from historian.sdk import Event, Row, Sample
from historian.testing import make_batch

FLOW = Sample(2000, "water", "flow", 0, "m³/h", "good", "")


def test_records_come_back_by_kind_in_the_order_given():
    samples = [
        FLOW,
        Sample(1000, "gas", "pressure", 4.5, "bar", "uncertain", "delayed"),
        FLOW._replace(time_ms=3000, value=None, quality="bad", reason="timeout"),
    ]
    event = Event(3000, "water", "link", "down", "warning", "No reply.", id=7)
    row = Row("link", 3 * 10**9, {"device": "water"}, {"up": 0.0})
    batch = make_batch(row, *samples[:2], event, samples[2])
    assert (list(batch.samples()), batch.events, batch.rows) == (samples, [event], [row])
    assert type(next(batch.samples()).value) is float
    assert batch and not make_batch()


@pytest.mark.parametrize(
    ("changes", "says"),
    [
        ({"value": None}, "otherwise finite"),
        ({"value": nan}, "otherwise finite"),
        ({"quality": "bad", "reason": "timeout"}, "None if it is bad"),
        ({"quality": "uncertain"}, "must have a reason"),
        ({"reason": "timeout"}, "unless it is good"),
        ({"quality": "Good"}, "good, uncertain or bad"),
    ],
)
def test_sample_that_is_never_stored_is_refused(changes, says):
    with pytest.raises(ValueError, match=says):
        make_batch(FLOW._replace(**changes))


def test_list_of_records_is_refused():
    with pytest.raises(TypeError, match="each argument"):
        make_batch([FLOW])
