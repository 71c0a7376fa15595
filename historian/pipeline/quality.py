"""Stores a bad sample when its point turns bad, not on each poll after, and logs the changes."""

from collections import defaultdict

from historian.model.batch import Changes
from historian.model.events import Event, Severity
from historian.model.messages import Observation
from historian.model.samples import Mark, Poll
from historian.pipeline.throttle import Throttle

_GOOD = Mark("good", "")
_NAMES_SHOWN = 6


class QualityLog:
    def __init__(self, throttle: Throttle) -> None:
        self._throttle = throttle
        self._marks: dict[str, dict[str, Mark]] = defaultdict(dict)
        """By device, the points whose last stored sample is not good."""
        self._logged: dict[str, dict[str, Mark]] = defaultdict(dict)
        """Likewise for the last event. An outage has its own event, and is left out."""

    def process(self, observation: Observation, poll: Poll, changes: Changes) -> Poll:
        """The poll without the bad samples that say nothing new."""
        device = poll.layout.device
        standing, logged = self._marks[device], self._logged[device]
        if not (poll.marks or standing or logged):
            return poll
        marks = dict(poll.marks)
        changed: dict[tuple[Mark, Mark], list[str]] = defaultdict(list)
        for position, column in enumerate(poll.layout.columns):
            value, mark = poll.values[position], poll.marks.get(position, _GOOD)
            if mark is _GOOD and value != value:
                continue
            if _swap(standing, column.name, mark).quality == mark.quality == "bad":
                del marks[position]
            if observation.answered and (before := _swap(logged, column.name, mark)) != mark:
                changed[before, mark].append(column.name)
        for change, names in changed.items():
            self._throttle.log(_event(poll, *change, names), observation.monotonic, changes)
        return Poll(poll.layout, poll.time_ms, poll.values, marks)


def _swap(marks: dict[str, Mark], point: str, mark: Mark) -> Mark:
    before = marks.pop(point, _GOOD)
    if mark is not _GOOD:
        marks[point] = mark
    return before


def _event(poll: Poll, before: Mark, after: Mark, points: list[str]) -> Event:
    names = ", ".join(points[:_NAMES_SHOWN])
    if len(points) > _NAMES_SHOWN:
        names += f" and {len(points) - _NAMES_SHOWN} more"
    subject = points[0] if len(points) == 1 else after.reason or before.reason
    severity: Severity = "info" if after is _GOOD else "warning"
    message = f"{names} turned {after.quality}" + (f": {after.reason}." if after.reason else ".")
    device = poll.layout.device
    return Event(
        poll.time_ms, device, "quality", subject, severity, message, before.quality, after.quality
    )
