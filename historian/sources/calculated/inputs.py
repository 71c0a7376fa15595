"""Finds the live values that calculated points use. A value past its hold time is never used."""

from collections.abc import Callable, Container, Sequence

from historian.model.calculations import Input, PointName
from historian.model.messages import Observation
from historian.model.samples import ABSENT


class Awaited(Exception):
    """A point has no sample yet, and that is no fault."""


class LiveInputs:
    """The inputs at the monotonic time `now`. Each is looked up only once.

    A missing point is awaited if its device is one of `awaited`. Otherwise it is stale.
    """

    def __init__(
        self,
        polls_of: Callable[[str], Sequence[Observation]],
        now: float,
        awaited: Container[str],
    ) -> None:
        self._polls_of, self._now, self._awaited = polls_of, now, awaited
        self._polls: dict[str, Sequence[Observation]] = {}
        self._found: dict[PointName, Input | None] = {}

    def find(self, point: PointName) -> Input | None:
        """Return the point's valid sample, or None if it has none. This may raise `Awaited`."""
        if point not in self._found:
            self._found[point] = self._look_up(point)
        return self._found[point]

    def _look_up(self, point: PointName) -> Input | None:
        device, name = point
        if device not in self._polls:
            self._polls[device] = self._polls_of(device)
        polls = self._polls[device]
        for poll in polls:
            if (position := poll.layout.index.get(name)) is None:
                continue
            column = poll.layout.columns[position]
            value, mark = poll.values[position], poll.marks.get(position)
            if value == value and self._now - poll.monotonic > column.hold_seconds:
                return None
            if value == value or mark:
                return Input(value, column.unit, mark)
        if not all(poll.answered for poll in polls):
            return Input(ABSENT, "")
        if device in self._awaited:
            raise Awaited
        return None
