"""Builds a batch from given records, for testing an output."""

from math import isfinite
from typing import get_args

from historian.model.batch import Batch
from historian.model.events import Event, Row
from historian.model.samples import ABSENT, Column, Layout, Mark, Poll, Quality, Sample


def make_batch(*records: Sample | Event | Row) -> Batch:
    """Return a batch as `Output.send` gets it. Each kind of record keeps the given order.

    Raise ValueError for a sample that the collector would never store.
    """
    batch = Batch()
    for record in records:
        if isinstance(record, Sample):
            batch.polls.append(_poll_of(record))
        elif isinstance(record, Event):
            batch.events.append(record)
        elif isinstance(record, Row):
            batch.rows.append(record)
        else:
            raise TypeError(f"each argument must be a Sample, an Event or a Row, not {record!r}")
    return batch


def _poll_of(sample: Sample) -> Poll:
    time_ms, device, point, value, unit, quality, reason = sample
    if quality not in get_args(Quality):
        raise ValueError(f"{sample}: the quality must be good, uncertain or bad")
    if (value is None) != (quality == "bad") or not isfinite(value or 0):
        raise ValueError(f"{sample}: the value must be None if it is bad, and otherwise finite")
    if bool(reason) == (quality == "good"):
        raise ValueError(f"{sample}: it must have a reason unless it is good")
    layout = Layout(device, "test", (Column(point, unit),))
    marks = {0: Mark(quality, reason)} if reason else {}
    return Poll(layout, time_ms, [ABSENT if value is None else float(value)], marks)
