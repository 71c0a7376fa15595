"""Calculates the digests of a seal. docs/store-format.md describes the method.

The method must never change, because a seal must still be valid in every later release.
"""

import hashlib
import json
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from operator import attrgetter
from typing import Any, NamedTuple

from historian.history.seals.totals import sealed_quantities
from historian.model.periods import Calendar
from historian.model.seals import Seal
from historian.model.states import CALCULATION
from historian.store import Reader

_DAY_DIGEST_LENGTH = 32
_seal_cells = attrgetter(
    "number", "month", "is_reopening", "start_ms", "end_ms", "timezone", "day_starts", "time_ms",
    "actor", "note", "last_span_id", "last_event_id", "counters", "previous",
)  # fmt: skip
_span_cells = attrgetter(
    "id", "unit", "kind", "start_ms", "end_ms", "quantity", "opening", "closing", "resolution",
    "reason", "step_id", "reviewed_by", "term", "before_ms", "after_ms", "month",
)  # fmt: skip
_event_cells = attrgetter(
    "id", "time_ms", "device", "kind", "subject", "severity", "message", "old", "new", "actor"
)


class Details(NamedTuple):
    """The parts of a closed month. Each day has its own digest, so that a change can be located."""

    edges: list[int]
    """The start of each day, and the end of the last day."""
    quantities: dict[str, dict[str, float]]
    """Each counter's quantity in each unit."""
    ledgers: dict[str, list[str]]
    """For each counter, the digest of each day's spans."""
    events: list[str]
    """The digest of each day's events."""
    amendments: str
    """The digest of the events about changes to this month, whenever they were made."""
    formulas: dict[str, list[Any]]
    """The saved definitions of each calculated point in this month. Statements show these."""

    def to_json(self) -> str:
        return _compact(self._asdict())

    @classmethod
    def from_json(cls, text: str) -> "Details":
        return cls(**json.loads(text))


def seal_digest(seal: Seal, details: str) -> str:
    return _digest([[*_seal_cells(seal), details]])


def make_details(reader: Reader, seal: Seal, advance: Callable[[int], None]) -> Details:
    """Read the month that `seal` describes. `advance` is called after each counter."""
    days = Calendar.of_seal(seal).keeping([seal]).periods("day", seal.start_ms, seal.end_ms)
    edges = [*(start_ms for start_ms, _ in days), seal.end_ms]
    quantities, ledgers = {}, {}
    for counter in seal.counters:
        quantities[counter] = sealed_quantities(reader, counter, seal)
        ledgers[counter] = ledger_digests(reader, counter, seal, edges)
        advance(1)
    events = event_digests(reader, seal, edges)
    amendments = amendments_digest(reader, seal)
    formulas = {
        ".".join(name): [
            each
            for each in saved["definitions"]
            if each[1] < seal.end_ms and each[2] > seal.start_ms
        ]
        for name, saved in CALCULATION.entries(reader.states(CALCULATION.prefix)).items()
    }
    return Details(edges, quantities, ledgers, events, amendments, formulas)


def ledger_digests(reader: Reader, counter: str, seal: Seal, edges: Sequence[int]) -> list[str]:
    device, point = counter.split(".", 1)
    corrections = reader.corrections(device, point, seal.last_span_id)
    digests = []
    for start_ms, end_ms in pairwise(edges):
        spans = reader.spans(device, point, start_ms, end_ms, seal.last_span_id)
        spans += (span for span in corrections if start_ms <= span.start_ms < end_ms)
        digests.append(_digest(map(_span_cells, spans))[:_DAY_DIGEST_LENGTH])
    return digests


def event_digests(reader: Reader, seal: Seal, edges: Sequence[int]) -> list[str]:
    days = (reader.events(start_ms=start, end_ms=end) for start, end in pairwise(edges))
    sealed = ((each for each in day if each.id <= seal.last_event_id) for day in days)
    return [_digest(map(_event_cells, day))[:_DAY_DIGEST_LENGTH] for day in sealed]


def amendments_digest(reader: Reader, seal: Seal) -> str:
    found = reader.events_about(seal.start_ms, seal.end_ms)
    return _digest(
        (*_event_cells(event), *concerns)
        for event, *concerns in found
        if event.id <= seal.last_event_id
    )


def _digest(records: Iterable[Sequence[Any]]) -> str:
    digest = hashlib.sha256()
    for record in records:
        digest.update(f"{_compact(record)}\n".encode())
    return digest.hexdigest()


# An edited store can hold bytes in any column. They must give another digest, and no error.
_compact = json.JSONEncoder(separators=(",", ":"), default=repr).encode
