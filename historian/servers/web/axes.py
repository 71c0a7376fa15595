"""Places the grid lines of a chart that the server draws. Positions are in percent."""

from math import ceil, floor, log10
from typing import NamedTuple

from historian.servers.web.formats import number

_VALUE_STEPS = 4
_WIDE_CHARACTERS = 6


class Tick(NamedTuple):
    percent: float
    label: str


class ValueAxis:
    """A vertical axis between two round values. It includes `low` and `high`."""

    def __init__(self, low: float, high: float) -> None:
        low, high = (max(-1e300, min(each, 1e300)) for each in (low, high))
        if high - low <= max(abs(high) * 1e-12, 1e-300):
            room = abs(high) / 100 if abs(high) > 1e-290 else 1
            low, high = low - room if low else 0, high + room
        rough = (high - low) / _VALUE_STEPS
        power = 10.0 ** floor(log10(rough))
        step = next(each * power for each in (1, 2, 5, 10) if each * power >= rough * 0.8)
        counts = range(floor(low / step), ceil(high / step) + 1)
        self.low, self.high = counts[0] * step, counts[-1] * step
        decimals = max(-floor(log10(step) + 1e-9), 0)
        self.ticks = [
            Tick(self.percent(count * step), number(count * step, min(decimals, 12)))
            for count in counts
        ]

    @property
    def has_wide_labels(self) -> bool:
        return any(len(tick.label) > _WIDE_CHARACTERS for tick in self.ticks)

    def percent(self, value: float) -> float:
        value = max(self.low, min(value, self.high))
        return round(100 * ((self.high - value) / (self.high - self.low)), 2)
