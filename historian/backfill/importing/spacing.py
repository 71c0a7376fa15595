"""Finds the usual time between the rows of an import file, and how long each value is valid."""

from calendar import monthrange
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import chain, islice, pairwise
from statistics import median_low

from historian.backfill.importing.sorting import PointRows
from historian.config.layouts import holds_of
from historian.config.model import Config
from historian.model.periods import USUAL_MS
from historian.model.samples import Layout
from historian.model.times import DAY_MS, HOUR_MS, to_datetime, to_ms
from historian.pipeline.totals.stage import with_deltas
from historian.store.database import FOREVER

SPACINGS_MEASURED = 5000
_LEAST_HOLD_MS = 30_000
_HOLD_SPACINGS = 1.5
_LONG_INTERVAL_MS = 900_000
"""A device with such an interval is expected to have one row in each interval."""


def with_hold(layout: Layout, rows: PointRows, config: Config) -> Layout:
    """Return the layout with its deltas, and with a hold time that fits the file's spacing."""
    device, column = config.devices[layout.device], layout.columns[0]
    if holds_of(device):
        return with_deltas(layout)
    spacings = sorted(islice(rows.spacings_ms(), SPACINGS_MEASURED))
    interval_ms = round(device.interval_seconds * 1000)
    if column.counting:
        hold_ms = _HOLD_SPACINGS * median_low(spacings or [interval_ms])
        if interval_ms < _LONG_INTERVAL_MS:
            hold_ms = max(hold_ms, 3 * interval_ms)
    else:
        usual_ms = _usual_spacing_ms(spacings, interval_ms)
        # The last row before a gap must weigh no more in a mean than the others.
        regular = (ms for ms in rows.spacings_ms() if ms <= _HOLD_SPACINGS * usual_ms)
        hold_ms = max(regular, default=usual_ms)
    layout = with_deltas(_holding(layout, max(hold_ms, _LEAST_HOLD_MS)))
    columns = tuple(replace(each, origin="imported") for each in layout.columns)
    return replace(layout, columns=columns)


def rows_before_gaps(layout: Layout, rows: PointRows, config: Config) -> dict[int, Layout]:
    """Return, by time, a layout for each daily or rarer row that has a gap after it.

    Days and months differ in length, so each of these rows needs its own hold time.
    """
    column, found = layout.columns[0], {}
    spacing_ms = round(column.hold_seconds * 1000)
    if column.counting or column.origin != "imported" or spacing_ms < DAY_MS - HOUR_MS:
        return {}
    for time_ms, next_ms in pairwise(chain(rows.times_ms(), [FOREVER])):
        if next_ms - time_ms > spacing_ms:
            due = next_due(to_datetime(time_ms, config.timezone), spacing_ms)
            found[time_ms] = _holding(layout, to_ms(due) - time_ms)
    return found


def _holding(layout: Layout, hold_ms: float) -> Layout:
    return replace(layout, columns=(replace(layout.columns[0], hold_seconds=hold_ms / 1000),))


def _usual_spacing_ms(spacings: list[int], interval_ms: int) -> int:
    """Return the usual time between two rows, from the sorted spacings and the device's interval.

    Rows that are rarer than the interval need two similar spacings if the interval is long. One
    spacing alone may be a gap.
    """
    usual_ms = median_low(spacings or [interval_ms])
    if usual_ms > _HOLD_SPACINGS * DAY_MS and spacings:
        # A file of daily values may have more gaps than consecutive days.
        usual_ms = max(spacings[(len(spacings) - 1) // 4], DAY_MS)
    similar = sum(ms <= _HOLD_SPACINGS * usual_ms for ms in spacings)
    if interval_ms >= _LONG_INTERVAL_MS and similar < 2:
        return min(usual_ms, interval_ms)
    return usual_ms


def next_due(local: datetime, spacing_ms: int) -> datetime:
    """Return the same local time in the month or on the day in which the next row is due.

    With a negative spacing, it is the row before.
    """
    months, days = round(spacing_ms / USUAL_MS["month"]), round(spacing_ms / DAY_MS)
    if abs(days) > 28 and abs(spacing_ms - months * USUAL_MS["month"]) < 2 * DAY_MS:
        year, month = divmod(local.year * 12 + local.month - 1 + months, 12)
        return local.replace(year, month + 1, min(local.day, monthrange(year, month + 1)[1]))
    return local + timedelta(days=days)
