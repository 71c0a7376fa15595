"""Calculates with lists of time ranges. Each list is in time order, and has no overlaps."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from operator import itemgetter

Range = tuple[int, int]


def within(ranges: Sequence[Range], start_ms: int, end_ms: int) -> list[Range]:
    """Return the parts of the ranges that lie between two times."""
    found = []
    position = bisect_right(ranges, start_ms, key=itemgetter(1))
    while position < len(ranges) and ranges[position][0] < end_ms:
        found.append((max(ranges[position][0], start_ms), min(ranges[position][1], end_ms)))
        position += 1
    return [(low, high) for low, high in found if low < high]


def without(ranges: Iterable[Range], removed: Sequence[Range]) -> list[Range]:
    """Return the parts of the ranges that are not in `removed`."""
    found = []
    for start_ms, end_ms in ranges:
        for low, high in (*within(removed, start_ms, end_ms), (end_ms, end_ms)):
            if start_ms < low:
                found.append((start_ms, low))
            start_ms = high
    return found


def length_ms(ranges: Iterable[Range]) -> int:
    return sum(high - low for low, high in ranges)
