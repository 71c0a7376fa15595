"""Gives what each counter has counted over all time, cheaply enough to ask every few seconds.

It is the sum of the working ledger. The corrections of closed months make the billed ledger add up
to the same number.
"""

from collections.abc import Mapping
from pathlib import Path

from historian.store import Reader
from historian.store.ledger import RunningSum


class RunningTotals:
    """Any thread may use it. Only the first reading of a counter goes through its whole ledger."""

    def __init__(self) -> None:
        self._known: dict[tuple[str, str, str], RunningSum] = {}

    def read(
        self, folder: Path, device: str, units: Mapping[str, str], now_ms: int
    ) -> dict[str, float]:
        """Return the total of each counter in `units`, of only what it counted in that unit."""
        totals = {}
        with Reader(folder) as reader:
            for point, unit in units.items():
                key = device, point, unit
                found = reader.running_sum(*key, self._known.get(key, RunningSum()), now_ms)
                self._known[key], totals[point] = found, float(f"{found.total:.15g}")
        return totals
