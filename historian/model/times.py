"""Times as people type and read them. Inside, a time is milliseconds since 1970, UTC."""

import re
from datetime import UTC, date, datetime, time, timedelta, tzinfo

from historian.model.quantities import parse_duration

HOUR_MS = 3_600_000
DAY_MS = 24 * HOUR_MS
EARLIEST_CLOCK_MS = 1_704_067_200_000
"""The start of 2024. A host whose clock is earlier has lost its time."""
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
    """Rounded up, so that a half-open range of whole milliseconds keeps its meaning."""
    return -((EPOCH - moment) // MILLISECOND)


def format_time(time_ms: int, zone: tzinfo) -> str:
    """ISO 8601 with milliseconds and the zone's offset."""
    return to_datetime(time_ms, zone).isoformat(timespec="milliseconds")


def day_start_ms(day: date, zone: tzinfo, day_starts: time) -> int:
    """When a day begins. Every day does, also when the clocks change at that hour.

    A repeated time counts the first time, and a skipped one is read by the clock before the change.
    """
    return to_ms(datetime.combine(day, day_starts, zone))


def day_of(time_ms: int, zone: tzinfo, day_starts: time) -> date:
    """The day that a time belongs to: before `day_starts`, the previous date."""
    day = to_datetime(time_ms, zone).date()
    while time_ms < day_start_ms(day, zone, day_starts):
        day -= timedelta(days=1)
    return day


def parse_time(text: str, zone: tzinfo, day_starts: time, now_ms: int) -> int:
    """The time that `text` names. Raises ValueError, with what to write instead."""
    typed = text.strip().lower()
    if typed == "now":
        return now_ms
    if typed.startswith(("-", "now-")):
        return max(now_ms - round(parse_duration(text.partition("-")[2]) * 1000), 0)
    if typed in _DAYS_BACK:
        day = day_of(now_ms, zone, day_starts) - timedelta(days=_DAYS_BACK[typed])
        return day_start_ms(day, zone, day_starts)
    try:
        moment = _read_iso(typed.upper())
    except ValueError as error:
        detail = f": {error}" if error.args and "isoformat" not in str(error) else ""
        raise ValueError(f"{text!r} is not a time{detail}. {_FORMS}") from None
    if not 1900 <= moment.year <= 9000:
        raise ValueError(f"{text!r} is not a time between the years 1900 and 9000. {_FORMS}")
    if not isinstance(moment, datetime):
        return day_start_ms(moment, zone, day_starts)
    return to_ms(moment if moment.tzinfo else in_zone(moment, zone))


def _read_iso(text: str) -> date:
    if found := re.fullmatch(r"(\d{4})(?:-(\d\d?)(?:-(\d\d?))?)?", text):
        return date(*(int(part or 1) for part in found.groups()))
    # Python takes any character for the T, and would read the offset in 2026-03-01+02 as an hour.
    if re.fullmatch(r"[-\dW]+[T ].+", text):
        return datetime.fromisoformat(text)
    if re.fullmatch(r"\d{8}|\d{4}-?W[-\d]+", text):
        return date.fromisoformat(text)
    raise ValueError


def in_zone(local: datetime, zone: tzinfo) -> datetime:
    """A local time as a moment. Raises ValueError if the clocks skip or repeat it."""
    first, second = (local.replace(tzinfo=zone, fold=fold) for fold in (0, 1))
    if first.utcoffset() == second.utcoffset():
        return first
    skipped = first.timestamp() > second.timestamp()
    fault = "does not exist" if skipped else "happens twice"
    raise ValueError(
        f"{local.isoformat()} {fault} in {zone}, because the clocks go "
        f"{'forward' if skipped else 'back'}. Write {first.isoformat()} or {second.isoformat()}"
    )
