"""Parses and formats times. Inside the program, a time is milliseconds since 1970, UTC."""

import re
from datetime import UTC, date, datetime, time, timedelta, tzinfo

from historian.model.quantities import parse_duration

HOUR_MS = 3_600_000
DAY_MS = 24 * HOUR_MS
EARLIEST_CLOCK_MS = 1_704_067_200_000
"""The start of 2024. If the host's clock shows an earlier time, the clock has not been set."""
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
MILLISECOND = timedelta(milliseconds=1)
_DAYS_BACK = {"today": 0, "yesterday": 1}
_FORMS = (
    "Write 2026-03-01T14:30 (seconds and an offset may follow), 2026-03-01, 2026-03, 2026, "
    "now, today, yesterday, or a time ago such as -2h or -7d"
)


def to_datetime(time_ms: int, zone: tzinfo) -> datetime:
    return (EPOCH + time_ms * MILLISECOND).astimezone(zone)


def to_ms(moment: datetime) -> int:
    """Return a time in milliseconds since 1970.

    The result is rounded up, so that a half-open range still contains the same whole milliseconds.
    """
    return -((EPOCH - moment) // MILLISECOND)


def format_time(time_ms: int, zone: tzinfo) -> str:
    """Return the time in ISO 8601 format, with milliseconds and the zone's offset."""
    return to_datetime(time_ms, zone).isoformat(timespec="milliseconds")


def utc_offset_ms(time_ms: int, zone: tzinfo) -> int:
    """Return by how much the zone's clocks are ahead of UTC at a time."""
    return (to_datetime(time_ms, zone).utcoffset() or timedelta()) // MILLISECOND


def day_start_ms(day: date, zone: tzinfo, day_starts: time) -> int:
    """Return the time at which a day starts, also if the clocks change at that hour.

    If the local time occurs twice, the first one is used. If it is skipped, it is read with the
    offset from before the change.
    """
    return to_ms(datetime.combine(day, day_starts, zone))


def day_of(time_ms: int, zone: tzinfo, day_starts: time) -> date:
    """Return the day that a time belongs to. Before `day_starts`, that is the previous date."""
    day = to_datetime(time_ms, zone).date()
    while time_ms < day_start_ms(day, zone, day_starts):
        day -= timedelta(days=1)
    return day


def parse_time(text: str, zone: tzinfo, day_starts: time, now_ms: int) -> int:
    """Return the time that `text` means, or raise a ValueError that says what to write instead."""
    found = parse_day_or_time(text, zone, day_starts, now_ms)
    return day_start_ms(found, zone, day_starts) if isinstance(found, date) else found


def parse_day_or_time(text: str, zone: tzinfo, day_starts: time, now_ms: int) -> date | int:
    """Work like `parse_time`, but return a date if the text has no time of day."""
    typed = text.strip().lower()
    if typed == "now":
        return now_ms
    if typed.startswith(("-", "now-")):
        return max(now_ms - round(parse_duration(text.partition("-")[2]) * 1000), 0)
    if typed in _DAYS_BACK:
        return day_of(now_ms, zone, day_starts) - timedelta(days=_DAYS_BACK[typed])
    try:
        moment = _read_iso(typed.upper())
    except ValueError as error:
        detail = f": {error}" if error.args and "isoformat" not in str(error) else ""
        raise ValueError(f"{text!r} is not a time{detail}. {_FORMS}") from None
    if not 1900 <= moment.year <= 9000:
        raise ValueError(f"{text!r} is not a time between the years 1900 and 9000. {_FORMS}")
    if not isinstance(moment, datetime):
        return moment
    return to_ms(moment if moment.tzinfo else in_zone(moment, zone))


def _read_iso(text: str) -> date:
    if found := re.fullmatch(r"(\d{4})(?:-(\d\d?)(?:-(\d\d?))?)?", text):
        return date(*(int(part or 1) for part in found.groups()))
    # Python accepts any character as the T, so it would read the +02 in 2026-03-01+02 as an hour.
    if re.fullmatch(r"[-\dW]+[T ].+", text):
        return datetime.fromisoformat(text)
    if re.fullmatch(r"\d{8}|\d{4}-?W[-\d]+", text):
        return date.fromisoformat(text)
    raise ValueError


def in_zone(local: datetime, zone: tzinfo) -> datetime:
    """Add the zone to a local time. Raise ValueError if a clock change skips or repeats it."""
    first, second = (local.replace(tzinfo=zone, fold=fold) for fold in (0, 1))
    if first.utcoffset() == second.utcoffset():
        return first
    skipped = first.timestamp() > second.timestamp()
    fault = "does not exist" if skipped else "happens twice"
    raise ValueError(
        f"{local.isoformat()} {fault} in {zone}, because the clocks go "
        f"{'forward' if skipped else 'back'}. Write {first.isoformat()} or {second.isoformat()}"
    )
