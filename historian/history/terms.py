"""Combines the spans that a derived counter has from each of its members.

A total is known in a period only if each of its members is known in that period. It is measured
only while all of them are measured. `Span.term` says which member a span comes from.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import reduce

from historian.model.spans import Span

_Ranges = list[tuple[int, int]]
_Terms = list[tuple[str, Span]]
"""Spans, each with the part of its term that is still to be looked at."""


def of_known_members(spans: Iterable[Span]) -> list[Span]:
    """Return the spans that count in a period. A total lacks all if one member lacks spans."""

    def complete(terms: _Terms) -> list[Span]:
        known = [span for term, span in terms if not term]
        for members in _members(terms):
            if all(parts := [complete(member) for member in members]):
                known += (span for part in parts for span in part)
        return known

    return complete([(span.term, span) for span in spans])


def measured_ms(spans: Iterable[Span], start_ms: int, end_ms: int) -> int:
    """Return how much of a range is covered by these spans, for all members at the same time."""
    return sum(high - low for low, high in covered_ranges(spans, start_ms, end_ms))


def covered_ranges(spans: Iterable[Span], start_ms: int, end_ms: int) -> _Ranges:
    """Return the parts of a range that these spans cover, for all members at the same time."""

    def covered(terms: _Terms) -> _Ranges:
        ranges = [
            (max(s.start_ms, start_ms), min(s.end_ms, end_ms)) for term, s in terms if not term
        ]
        for members in _members(terms):
            shared: _Ranges = reduce(_shared, map(covered, members))
            ranges += shared
        return joined_ranges(ranges)

    return covered([(span.term, span) for span in spans])


def _members(terms: _Terms) -> Iterator[list[_Terms]]:
    """Yield the spans of each member, for every formula of which all members have spans."""
    formulas: dict[str, dict[str, _Terms]] = defaultdict(lambda: defaultdict(list))
    for term, span in terms:
        if term:
            member, _, rest = term.partition(" ")
            formulas[member.partition("/")[2]][member].append((rest, span))
    for count, members in formulas.items():
        if len(members) == int(count):
            yield list(members.values())


def joined_ranges(ranges: Iterable[tuple[int, int]]) -> _Ranges:
    """Return the ranges in time order. Those that touch or overlap become one."""
    joined: _Ranges = []
    for low, high in sorted(ranges):
        if joined and low <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(high, joined[-1][1])
        else:
            joined.append((low, high))
    return joined


def _shared(one: _Ranges, other: _Ranges) -> _Ranges:
    """Return the times that are in both lists. Neither list may overlap itself."""
    shared, reached_ms = [], None
    for low, high in sorted([*one, *other]):
        if reached_ms is not None and low < reached_ms:
            shared.append((low, min(high, reached_ms)))
        reached_ms = high if reached_ms is None else max(reached_ms, high)
    return shared
