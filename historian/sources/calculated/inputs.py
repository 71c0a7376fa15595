"""Finds the live values that calculated points use. A value past its hold time is never used."""

from collections.abc import Callable, Container, Sequence

from historian.model.calculations import Input, PointName
from historian.model.messages import Observation
from historian.model.samples import ABSENT


class Awaited(Exception):
    """A point has had no value since the start or the reload, and its first one may still come."""

    def __init__(self, point: PointName) -> None:
        self.point = point


class LiveInputs:
    """The inputs at the monotonic time `now`. Each is looked up only once.

    While `is_early`, a missing point is awaited, unless it is one of the manual points `entered`.
    """

    def __init__(
        self,
        polls_of: Callable[[str], Sequence[Observation]],
        now: float,
        entered: Container[PointName],
        *,
        is_early: bool,
    ) -> None:
        self._polls_of, self._now, self._entered = polls_of, now, entered
        self._is_early = is_early
        self._polls: dict[str, Sequence[Observation]] = {}
        self._found: dict[PointName, Input | None] = {}

    def find(self, point: PointName) -> Input | None:
        """Return the point's valid sample, or None if it has none. This may raise `Awaited`."""
        if point not in self._found:
            self._found[point] = self._look_up(point)
        return self._found[point]

    def is_awaited(self, point: PointName) -> bool:
        try:
            self.find(point)
        except Awaited:
            return True
        return False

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
        if self._is_early and point not in self._entered:
            raise Awaited(point)
        return None
