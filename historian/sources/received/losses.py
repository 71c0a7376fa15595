"""Counts and explains what a source supplied in vain, with a bounded number of events."""

from collections import defaultdict
from collections.abc import Callable

from historian.model.events import Severity
from historian.model.quantities import format_count
from historian.model.token_buckets import TokenBuckets

_BURST_EVENTS, _EVENT_SECONDS = 3, 600.0
_SHOWN = 3


class Losses:
    """The losses of one device. `tidy` makes a plugin's text safe to show."""

    def __init__(self, tidy: Callable[[str], str]) -> None:
        self._tidy, self._buckets = tidy, TokenBuckets(_BURST_EVENTS, _EVENT_SECONDS)
        self.causes: dict[str, str] = {}
        """Why each point's last message was not used, until the point has a new value."""
        self._untold: dict[str, str] = {}
        self._untold_count, self._is_warning = 0, False

    def add(self, point: str, cause: str, *, is_warning: bool = True) -> None:
        """`point` is empty for a loss that belongs to no declared point."""
        self.causes[point] = self._untold[point] = cause
        self._untold_count += 1
        self._is_warning |= is_warning

    def summary(self) -> str:
        return self._text(self.causes)

    def take_event(self, now: float, *, is_last: bool = False) -> tuple[Severity, str] | None:
        """Return an event for the losses since the previous one, if it is due."""
        if not self._untold or not (is_last or self._buckets.take("", now)):
            return None
        count = format_count(self._untold_count, "value")
        message = f"The collector did not use {count}: {self._text(self._untold)}."
        severity: Severity = "warning" if self._is_warning else "info"
        self._untold, self._untold_count, self._is_warning = {}, 0, False
        return severity, message

    def _text(self, causes: dict[str, str]) -> str:
        points = defaultdict(list)
        for point, cause in causes.items():
            points[cause].append(point)
        texts = [
            _named([name for name in names if name]) + self._tidy(cause)
            for cause, names in list(points.items())[:_SHOWN]
        ]
        return _listed([*texts, *list(points)[_SHOWN:]], "; ")


def _named(points: list[str]) -> str:
    return f"point{'s' * (len(points) > 1)} {_listed(points, ', ')}: " if points else ""


def _listed(texts: list[str], separator: str) -> str:
    more = [f"and {len(texts) - _SHOWN} more"] * (len(texts) > _SHOWN)
    return separator.join(texts[:_SHOWN] + more)
