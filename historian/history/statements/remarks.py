"""Collects the remarks of a statement, and keeps their number small enough to be read.

`ledger_remarks.py` and `event_remarks.py` find them. Here, the same remark about several subjects
becomes one, and a long series about one subject ends in a remark that counts the rest.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from historian.history.statements import words
from historian.model.statements import Remark

MAX_OF_A_KIND = 10
_SAME_TIME_MS = 120_000


def limited(remarks: Iterable[Remark], things: str) -> Iterator[Remark]:
    """Yield the first remarks about each subject, and one that counts the other `things`."""
    by_subject = defaultdict(list)
    for remark in sorted(remarks, key=lambda each: each.start_ms):
        by_subject[remark.subject].append(remark)
    for subject, series in by_subject.items():
        shown = len(series) if len(series) <= MAX_OF_A_KIND + 1 else MAX_OF_A_KIND
        yield from series[:shown]
        if rest := series[shown:]:
            end_ms = max(each.end_ms or each.start_ms for each in rest)
            text = f"There were {len(rest):,} more {things} in this time."
            yield Remark(rest[0].start_ms, end_ms, subject, text)


def merged(remarks: Iterable[Remark]) -> list[Remark]:
    """Return the remarks in time order. Those that differ only in their subject become one."""
    groups: list[list[Remark]] = []
    latest: dict[str, list[Remark]] = {}
    for remark in sorted(remarks, key=lambda each: each.start_ms):
        group = latest.get(remark.text)
        if not (group and _is_same_time(group[0], remark)) or any(
            each.subject == remark.subject for each in group
        ):
            groups.append(group := [])
            latest[remark.text] = group
        group.append(remark)
    return [
        group[0]._replace(subject=words.some_of(sorted(each.subject for each in group)))
        for group in groups
    ]


def _is_same_time(one: Remark, other: Remark) -> bool:
    differences = one.start_ms - other.start_ms, (one.end_ms or 0) - (other.end_ms or 0)
    return max(map(abs, differences)) <= _SAME_TIME_MS
