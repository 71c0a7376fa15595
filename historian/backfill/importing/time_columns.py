"""Finds the columns that hold the times of a table, and reads the time or the interval of a row.

A time is in one column, or in a column of dates and a column of times of day. Two times are the
ends of an interval. If it is not certain which columns are meant, the table is refused.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from datetime import timedelta, tzinfo
from functools import cached_property
from typing import NamedTuple

from historian.backfill.importing.cells import FileTime, TimeColumn
from historian.backfill.importing.records import Record, SheetRecords
from historian.backfill.importing.shapes import halves, is_time_as_number, time_shape
from historian.config.model import Config
from historian.model.times import DAY_MS, HOUR_MS, to_datetime, to_ms

_UTC_HEADING = re.compile(r"(?<![a-z])(?:utc|gmt)(?![a-z]) ?(?:([-+])(\d\d?)(:\d\d)?)?", re.I)
_ZONE_HEADING = re.compile(r"(?<![A-Za-z])(?:[CEW]ES?T|[BCEMP][DS]T)(?![A-Za-z])")
_ZONE_CELL = re.compile(
    r"(?i:[\w ]*zone:? )?(?:(?:UTC|GMT) ?(?:[-+]\d\d?(?::\d\d)?)?|[-+]\d\d:\d\d)"
)
_EDGE_HEADING = re.compile(
    r"\b(?:(?P<start>start\w*|begin\w*|from|von|ab|van|d[ée]but|alku\w*|inicio|inizio|desde)"
    r"|(?P<end>end(?:e|ing|time|zeit)?|until|to|bis|tot|eind\w*|fine?|loppu\w*|slutt?|hasta))\b"
)
_LOCAL_CLOCK = re.compile(r"(?:^|[T ])\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?$", re.I)
_MIDNIGHT = re.compile(r"[T ]0?0:00(?::00)?$")
_FIVE_MINUTES_MS = 300_000
_A_NEW_YEAR_MS = 1_735_689_600_000
_HOURS = set(range(24)), set(range(1, 25))
"""The numbers in a column that gives the hour of the day."""


class _Part(NamedTuple):
    """A column, or one end of a column of ranges."""

    heading: str
    half: int | None = None

    def text(self, record: Record) -> str:
        cell = record.get(self.heading, "")
        return cell if self.half is None else halves(cell)[-self.half]


class _Time(NamedTuple):
    """The parts of one time, and the UTC offset that their headings or the title give."""

    day: _Part
    clock: _Part | None = None
    offset: str = ""
    has_clock: bool = False
    """True if the cells have a time of day, so that a date without one means midnight."""
    zone: str = ""
    """The heading of a column that gives each row's offset."""

    def text(self, record: Record) -> str:
        text = self.day.text(record)
        if self.clock:
            if not (clock := self.clock.text(record)):
                raise ValueError(f'the row has no time in "{self.clock.heading}"')
            text = f"{_MIDNIGHT.sub('', text)} {clock}{':00' * clock.isdecimal()}"
        elif self.has_clock and ":" not in text and "T" not in text:
            text += " 00:00"
        offset = _offset(record.get(self.zone, "")) if self.zone else self.offset
        return text + offset if offset and _LOCAL_CLOCK.search(text) else text

    @property
    def name(self) -> str:
        return " with ".join(f'"{part.heading}"' for part in (self.day, self.clock) if part)


class TimeColumns:
    """The times of one table. Every fault is a ValueError that says what to do."""

    def __init__(self, sheet: SheetRecords, config: Config) -> None:
        self._sheet, self._zone = sheet, config.timezone
        shapes = _shapes(sheet.sample)
        self.headings = {part.heading for part in shapes}
        """All the columns that hold times, also those that are not used."""
        self._times = _combined(shapes, sheet)
        self._column = TimeColumn(self._texts, config.timezone, config.day_starts)
        self._start = self._times[0]
        self._end: _Time | None = None
        if len(self._times) > 1:
            self._choose()
        _check_zone(self._start.name, config.timezone)
        words = re.sub(r"_|(?<=[a-z])(?=[A-Z])", " ", self._start.name).lower()
        edges = {str(found.lastgroup) for found in _EDGE_HEADING.finditer(words)}
        self._edge = edges.pop() if len(edges) == 1 else ""
        if self._start.day.heading == "_time":
            self._edge = "flux"

    @property
    def has_intervals(self) -> bool:
        return self._end is not None

    def describe(self) -> str:
        if self._end:
            return f"Each row is an interval from {self._start.name} to {self._end.name}."
        return f"The times are in {self._start.name}."

    def notes(self) -> list[str]:
        offset = "" if self._start.zone else self._start.offset
        return [f"Read times without an offset as UTC{offset.strip('Z')}."] * bool(offset)

    def start_cells(self, record: Record) -> str:
        """Return a text that is the same for rows that have the same time."""
        return " ".join(part.text(record) for part in self._start[:2] if isinstance(part, _Part))

    def start(self, record: Record) -> FileTime:
        if not self._counts_hours:
            return self._column.read(self._start.text(record))
        assert self._start.clock
        midnight_ms = self._column.read(self._start.text(self._at_midnight(record))).time_ms
        hour = self._start.clock.text(record)
        time_ms = midnight_ms + int(hour) * HOUR_MS
        if time_ms > self._next_day_ms(midnight_ms):
            raise ValueError(f"this day has no hour {hour} in {self._zone}")
        return FileTime(time_ms)

    def edge(self, record: Record) -> str:
        """Return what a row says about its only time, as in `FileRow.edge`."""
        if self._end:
            return ""
        text = self._start.text(record)
        if " 24:00" in text or "T24:00" in text or text == record.get("_stop"):
            return "end"
        return self._edge or "utc" * (text.endswith(("Z", "UTC", "+00:00")) or text.isdecimal())

    def end_ms(self, record: Record, start: FileTime, start_ms: int) -> int | None:
        """Return the end of a row's interval. `start_ms` is one of the meanings of `start`."""
        if self._end is None:
            return None
        end = self._column.read(text := self._end.text(record))
        ends_ms = [end.time_ms, end.second_ms or end.time_ms]
        if start.second_ms and not end.fault and self._is_local(text):
            ends_ms.append(end.time_ms - start.second_ms + start.time_ms)  # As in 02:00 to 03:00.
        elif start.second_ms and end.second_ms:
            ends_ms.append(end.second_ms + start.second_ms - start.time_ms)  # As in 02:45 to 02:00.
        if end.is_day and self._includes_last_day:
            ends_ms = [self._next_day_ms(end.time_ms)]
        elif self._end.clock and self._end.day == self._start.day:
            ends_ms.append(self._next_day_ms(end.time_ms))
        if (end_ms := min((ms for ms in ends_ms if ms > start_ms), default=None)) is None:
            raise ValueError(f'the interval ends at "{text}", which is not after its start')
        # Some files give the last minute or second of an interval, such as 00:59.
        short_ms = (start_ms - end_ms) % _FIVE_MINUTES_MS
        is_short = short_ms in (1, 1000, 60_000) and start_ms % _FIVE_MINUTES_MS == 0
        return end_ms + short_ms * is_short

    def _at_midnight(self, record: Record) -> Record:
        assert self._start.clock
        return record | {self._start.clock.heading: "0"}

    @cached_property
    def _counts_hours(self) -> bool:
        """Return whether the hours of a day are counted from 1 to 23 or 25 at a clock change."""
        clock = self._start.clock
        if not (clock and clock.text(self._sheet.sample[0]).isdecimal()):
            return False
        hours = defaultdict[str, set[str]](set)
        for _, record in self._sheet.records():
            hours[self._start.day.text(record)].add(clock.text(record).lstrip("0"))
        days = {frozenset(map(str, range(1, last + 1))) for last in (23, 25)}
        found = set(map(frozenset, hours.values()))
        return bool(days & found) and not any("" in each for each in found)  # No day has hour 0.

    def _is_local(self, text: str) -> bool:
        return bool(_LOCAL_CLOCK.search(text))

    def _next_day_ms(self, time_ms: int) -> int:
        return to_ms(to_datetime(time_ms, self._zone) + timedelta(days=1))

    def _texts(self) -> Iterator[str]:
        """Yield each date of the table, and its time of day if that helps to read the date."""
        for _, record in self._sheet.records():
            for day, clock, *_ in self._times:
                text = day.text(record)
                yield f"{text} {clock.text(record)}" if clock and not text[:5].isdecimal() else text

    def _sampled_ms(self, time: _Time) -> list[int]:
        """Return a time of each of the first records that have all their times."""
        parts = [part for each in self._times for part in (each.day, each.clock) if part]
        records = (each for each in self._sheet.sample if all(p.text(each) for p in parts))
        return [self._column.read(time.text(record)).time_ms for record in records]

    def _choose(self) -> None:
        """Choose one time, or the two ends of an interval."""
        found: list[tuple[_Time, list[int]]] = []
        # Of two columns with the same times, the one with an offset is used.
        for time in sorted(
            self._times, key=lambda t: self._is_local(t.text(self._sheet.sample[0]))
        ):
            times_ms = self._sampled_ms(time)
            if not (time.has_clock and any(_mostly(times_ms, other, 0, 0) for _, other in found)):
                found.append((time, times_ms))
        # A time that never changes is that of the export, or of its range.
        found = [each for each in found if len(set(each[1])) > 1] or found
        # An interval such as 23:00 to 00:00 ends on the next day, and is not in reverse order.
        longest_ms = DAY_MS // 2 if found[0][0].day == found[-1][0].day else 400 * DAY_MS
        if len(found) == 2 and _mostly(found[1][1], found[0][1], 1, longest_ms):
            found.reverse()
        self._start = found[0][0]
        if len(found) == 2 and _are_intervals(found[0][1], found[1][1]):
            self._end = found[1][0]
        elif len(found) > 1:
            names = ", ".join(time.name for time, _ in found)
            raise ValueError(
                f"there are several times in each row: {names}. Keep only the time of the values, "
                "or the start and the end of their intervals"
            )

    @cached_property
    def _includes_last_day(self) -> bool:
        """Return whether the date that ends an interval is its last day, or else the day after."""
        assert self._end
        starts, ends = self._sampled_ms(self._start), self._sampled_ms(self._end)
        after = list(map(self._next_day_ms, ends))
        if _mostly(starts, ends, 0, 0):
            return True
        for edges, includes in ((ends, False), (after, True)):
            if set(edges) & set(starts):
                return includes
        for edges, includes in ((ends, False), (after, True)):
            if {to_datetime(ms, self._zone).day for ms in (*starts, *edges)} == {1}:
                return includes
        raise ValueError(
            f"the file does not show whether the day in {self._end.name} belongs to the interval. "
            "Add the time of day to these dates, like 2026-03-31 24:00"
        )


def _check_zone(heading: str, zone: tzinfo) -> None:
    """Refuse a heading such as `Time (CET)` unless the site's time zone has that name."""
    names = {to_datetime(_A_NEW_YEAR_MS + days * DAY_MS, zone).tzname() for days in (0, 180)}
    found = _ZONE_HEADING.search(heading)
    if found and found[0] not in names and not _UTC_HEADING.search(heading):
        raise ValueError(
            f"{heading} names a time zone other than {zone}. Write its offset in the heading, like "
            "UTC+1, or remove the name if the times are local"
        )


def _mostly(starts_ms: list[int], ends_ms: list[int], least_ms: int, most_ms: int) -> bool:
    """Return whether most differences lie in a range. Those at a clock change may not."""
    inside = (
        least_ms <= end - start <= most_ms for start, end in zip(starts_ms, ends_ms, strict=True)
    )
    return sum(inside) * 2 > len(starts_ms)


def _are_intervals(starts_ms: list[int], ends_ms: list[int]) -> bool:
    """Return whether the pairs have the same length, or whether most of them follow each other."""
    if not (pairs := sorted(set(zip(starts_ms, ends_ms, strict=True)))):
        return False
    if len({end - start for start, end in pairs}) == 1:
        return True
    near = {start - ms for start, _ in pairs for ms in (0, 1, 1000, 60_000, DAY_MS)}
    near |= {start - DAY_MS + ms for start, _ in pairs for ms in (-HOUR_MS, HOUR_MS)}
    return sum(end in near for _, end in pairs) * 2 >= len(pairs) - 1


def _shapes(sample: list[Record]) -> dict[_Part, str]:
    """Return the shape of each column in which most cells hold a time."""
    shapes: dict[_Part, str] = {}
    numbers: dict[_Part, int] = {}
    hour_columns: list[_Part] = []
    for position, heading in enumerate(name for name in sample[0] if name != "sheet"):
        cells = [cell for record in sample if (cell := record.get(heading))]
        if len(cells) * 2 <= sum(heading in record for record in sample):
            continue
        if sum(map(bool, map(time_shape, cells))) * 2 > len(cells):
            ends = (0, 1) if len(halves(cells[0])) == 2 else (None,)
            for part in (_Part(heading, half) for half in ends):
                found = {time_shape(part.text(record)) for record in sample}
                shapes[part] = next((s for s in ("moment", "day", "clock") if s in found), "day")
        elif all(is_time_as_number(cell, position) for cell in cells):
            numbers[_Part(heading)] = len(re.split("[.,]", cells[0])[0])
        elif all(map(str.isdecimal, cells)) and set(map(int, cells)) - {25} in _HOURS:
            hour_columns.append(_Part(heading))
    if list(shapes.values()) == ["day"] and _has_repeated_days(next(iter(shapes)), sample):
        shapes |= dict.fromkeys(hour_columns[:1], "clock")
    if set(shapes.values()) <= {"clock"}:  # Otherwise such numbers are the readings of a meter.
        named = [part for part in numbers if part.heading.lower() == "time"]
        first = next(iter(numbers), None)
        same = [part for part in numbers if first and numbers[part] == numbers[first] > 8]
        shapes |= dict.fromkeys(named or same or list(numbers)[:1], "day")
    return shapes


def _has_repeated_days(day: _Part, sample: list[Record]) -> bool:
    return len(set(map(day.text, sample))) * 12 <= len(sample)


def _combined(shapes: dict[_Part, str], sheet: SheetRecords) -> list[_Time]:
    """Return the times that the columns give, alone or as a date with a time of day."""
    sample = sheet.sample
    days, clocks, moments = (
        [part for part, shape in shapes.items() if shape == wanted]
        for wanted in ("day", "clock", "moment")
    )
    pairs: list[tuple[_Part, _Part | None]] = [(part, None) for part in moments]
    if clocks and not days:  # A spreadsheet may have added midnight to each date.
        days = [p for p in moments if all(_is_day(p.text(each)) for each in sample)]
        pairs = [(part, None) for part in moments if part not in days]
    if _Part("_time") in moments:  # InfluxDB also gives the range of its query.
        pairs = [(_Part("_time"), None)]
    elif days and clocks:
        pairs += zip(
            days if len(days) == len(clocks) else days[:1] * len(clocks), clocks, strict=True
        )
    elif not moments:
        pairs = [(part, None) for part in days]
    if not pairs:
        raise ValueError("no column has a date in every row")
    zone = next((heading for heading, cell in sample[0].items() if _ZONE_CELL.fullmatch(cell)), "")
    times = []
    for day, clock in pairs:
        headings = [part.heading for part in (clock, day) if part]
        units = (sheet.units.get(heading, "") for heading in headings)
        offset = _offset(*headings, *units, *filter(_ZONE_CELL.fullmatch, sorted(sheet.title)))
        times.append(_Time(day, clock, offset, bool(clock) or day in moments, zone))
    return times


def _is_day(cell: str) -> bool:
    return ":" not in _MIDNIGHT.sub("", cell)


def _offset(*texts: str) -> str:
    """Return the first offset in texts such as `Time (UTC+1)` and `+01:00`, or ""."""
    found = _UTC_HEADING.search(" ".join(re.sub(r"^(?=[-+]\d)", "UTC", text) for text in texts))
    if not found:
        return ""
    return f"{found[1]}{int(found[2]):02}{found[3] or ':00'}" if found[1] else "Z"
