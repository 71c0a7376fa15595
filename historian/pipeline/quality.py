"""Records an event when the quality of a point changes, and omits repeated bad samples.

A bad sample is stored when its point becomes bad, and not at each later poll. The mark
`NOT_APPLICABLE` is also stored once. It is no fault, so it gives no event.
"""

from collections import defaultdict

from historian.model.batch import Changes
from historian.model.events import Event, Severity
from historian.model.messages import Observation
from historian.model.samples import NOT_APPLICABLE, Mark, Poll
from historian.pipeline.throttle import EventThrottle

_GOOD = Mark("good", "")
_NAMES_SHOWN = 6


class QualityLog:
    def __init__(self, throttle: EventThrottle) -> None:
        self._throttle = throttle
        self._marks: dict[str, dict[str, Mark]] = defaultdict(dict)
        """The mark of each point whose last stored sample is not good, by device."""
        self._logged: dict[str, dict[str, Mark]] = defaultdict(dict)
        """The mark of each point whose last `quality` event is not good, by device.

        A poll without an answer changes nothing here, because an outage has its own event.
        """

    def process(self, observation: Observation, poll: Poll, changes: Changes) -> Poll:
        """Return the poll without the bad samples of points that were already bad."""
        device = poll.layout.device
        stored, logged = self._marks[device], self._logged[device]
        if not (poll.marks or stored or logged):
            return poll
        marks = dict(poll.marks)
        changed: dict[tuple[Mark, Mark], list[str]] = defaultdict(list)
        for position, column in enumerate(poll.layout.columns):
            value, mark = poll.values[position], poll.marks.get(position, _GOOD)
            if mark is _GOOD and value != value:
                continue
            before, applies = _swap(stored, column.name, mark), mark != NOT_APPLICABLE
            if before.quality == mark.quality == "bad" and applies == (before != NOT_APPLICABLE):
                del marks[position]
            if (
                applies
                and observation.answered
                and (before := _swap(logged, column.name, mark)) != mark
            ):
                changed[before, mark].append(column.name)
        for change, names in changed.items():
            self._throttle.log(_event(poll, *change, names), observation.monotonic, changes)
        return Poll(poll.layout, poll.time_ms, poll.values, marks)


def _swap(marks: dict[str, Mark], point: str, mark: Mark) -> Mark:
    """Set the mark of a point, and return its previous mark."""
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
    message = f"{names} became {after.quality}" + (f": {after.reason}." if after.reason else ".")
    device = poll.layout.device
    return Event(
        poll.time_ms, device, "quality", subject, severity, message, before.quality, after.quality
    )
