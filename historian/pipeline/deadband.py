"""Omits each sample that differs from the last stored one by less than its point's deadband.

A sample is always stored if its quality has changed, if it follows a gap, or if the last stored
sample is `REFRESH_SECONDS` old.
"""

from dataclasses import replace
from typing import NamedTuple

from historian.config.model import Config
from historian.model.batch import Changes
from historian.model.messages import Observation
from historian.model.samples import ABSENT, Layout, Mark, Poll

REFRESH_SECONDS = 600.0
_ROUNDING = 1e-6
"""A change that is less than the deadband by only this fraction counts as equal to it.

This allows for binary rounding, which makes 20.2 - 20.1 slightly less than 0.1.
"""


class _Stored(NamedTuple):
    value: float
    mark: Mark | None
    time_ms: int


class _Band:
    """The deadband of one point."""

    def __init__(self, width: float, hold_seconds: float) -> None:
        self._width, self._hold_ms = width * (1 - _ROUNDING), hold_seconds * 1000
        self._stored = _Stored(ABSENT, None, 0)
        self._polled_ms = 0

    def keeps(self, value: float, mark: Mark | None, time_ms: int) -> bool:
        if value != value and mark is None:
            return True
        stored, change = self._stored, abs(value - self._stored.value)
        has_no_gap = 0 <= time_ms - self._polled_ms <= self._hold_ms
        self._polled_ms = time_ms
        is_recent = time_ms - stored.time_ms < REFRESH_SECONDS * 1000
        if (
            (change < self._width or change == 0)
            and mark == stored.mark
            and has_no_gap
            and is_recent
        ):
            return False
        self._stored = _Stored(value, mark, time_ms)
        return True


class Deadband:
    """The deadbands of one configuration. A reload creates a new instance."""

    def __init__(self, config: Config) -> None:
        self._widths: dict[str, dict[str, float]] = {}
        for name, device in config.devices.items():
            for point, options in device.points.items():
                if options.deadband is not None:
                    self._widths.setdefault(name, {})[point] = options.deadband
        self._plans: dict[Layout, tuple[Layout, dict[int, _Band]]] = {}

    def applies_to(self, layout: Layout) -> bool:
        return layout.device in self._widths

    def process(self, observation: Observation, poll: Poll, changes: Changes) -> Poll:
        """Return the poll to store. Its hold times are longer, to cover the omitted samples."""
        layout, bands = self._plans.get(poll.layout) or self._plan(poll.layout)
        values, marks = list(poll.values), dict(poll.marks)
        for position, band in bands.items():
            if not band.keeps(values[position], marks.get(position), poll.time_ms):
                values[position] = ABSENT
                marks.pop(position, None)
        return Poll(layout, poll.time_ms, values, marks)

    def _plan(self, layout: Layout) -> tuple[Layout, dict[int, _Band]]:
        widths, columns, bands = self._widths[layout.device], list(layout.columns), {}
        for position, column in enumerate(layout.columns):
            if column.name in widths:
                bands[position] = _Band(widths[column.name], column.hold_seconds)
                hold_seconds = column.hold_seconds + REFRESH_SECONDS
                columns[position] = replace(column, hold_seconds=hold_seconds)
        self._plans = {
            old: plan for old, plan in self._plans.items() if not old.replaced_by(layout)
        }
        self._plans[layout] = replace(layout, columns=tuple(columns)), bands
        return self._plans[layout]
