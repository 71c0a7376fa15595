"""Records to send."""

import time

from historian.model.batch import Batch
from historian.model.events import Event
from historian.model.messages import Observation
from historian.model.samples import Column, Layout, Poll

NOW_MS = int(time.time()) * 1000
METER = Layout("water", "meter", (Column("flow"), Column("level"), Column("volume")))


def poll(number=0, values=None, marks=None):
    return Poll(METER, NOW_MS + number, values or [38.7, 2.5, float(number)], marks or {})


def polls(count):
    return Batch([poll(number) for number in range(count)])


def event(number=1, severity="warning", **others):
    plain = {"device": "water", "subject": "flow", "message": f"event {number}", **others}
    return Event(NOW_MS, kind="alarm", severity=severity, id=number, **plain)


def observed(poll, *facts, **named):
    """`poll` as a source hands it to the pipeline."""
    return Observation(poll.layout, poll.time_ms, poll.values, poll.marks, *facts, **named)
