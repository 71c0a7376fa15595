"""The records of closed months. Each closing and each reopening adds one record to a chain."""

from collections.abc import Iterable
from typing import NamedTuple


class Seal(NamedTuple):
    """One record of the chain. Its digest covers all other fields, and the record's details."""

    number: int
    """The place in the chain, from 1."""
    month: str
    """For example `2026-03`."""
    is_reopening: bool
    start_ms: int
    end_ms: int
    timezone: str
    day_starts: str
    time_ms: int
    """When the month was closed or reopened."""
    actor: str
    note: str
    last_span_id: int
    last_event_id: int
    """The seal covers the ledger and the event log as they were when these ids were the newest."""
    counters: tuple[str, ...]
    """Each counter that was known when the month was closed, as `DEVICE.POINT`."""
    previous: str
    """The digest of the record before this one. It is empty in the first record."""
    digest: str = ""

    def covers(self, device: str, point: str) -> bool:
        return f"{device}.{point}" in self.counters


def closed_months(chain: Iterable[Seal]) -> list[Seal]:
    """Return the seal of each month that is closed at the end of a chain, in time order."""
    newest = {seal.month: seal for seal in chain}
    return [seal for _, seal in sorted(newest.items()) if not seal.is_reopening]
