"""Gives what each counter has counted since a time, cheaply enough to ask every few seconds.

It is the sum of the working ledger. The corrections of closed months make the billed ledger add up
to the same number.
"""

from pathlib import Path

from historian.store import Reader
from historian.store.ledger import RunningSum


class RunningTotals:
    """Any thread may use it. Only the first reading of a counter goes through its whole ledger."""

    def __init__(self) -> None:
        self._known: dict[tuple[str, str, str], RunningSum] = {}

    def read(
        self, folder: Path, counter: tuple[str, str, str], since_ms: int, now_ms: int
    ) -> float:
        """`counter` is a device, a point and a unit. What it counted in other units is left out."""
        known = self._known.get(counter)
        if known is None or known.since_ms != since_ms:
            known = RunningSum(since_ms)
        with Reader(folder) as reader:
            found = self._known[counter] = reader.running_sum(*counter, known, now_ms)
        return float(f"{found.total:.15g}")
