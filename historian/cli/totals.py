"""`report` and `adjust`: what the counters have counted, and what they missed."""

from typing import Annotated

import typer

from historian.cli.options import (
    DEFAULT_CONFIG,
    ConfigFile,
    DeviceName,
    From,
    RowFormat,
    To,
    time_option,
    time_range,
)
from historian.cli.rows import Format, print_rows
from historian.cli.terminal import note as say
from historian.config.load import load_config
from historian.config.model import Config
from historian.control.client import perform
from historian.history import report as reports
from historian.history.periods import Period
from historian.history.points import find_counter
from historian.model.clock import SYSTEM_CLOCK
from historian.model.times import to_datetime
from historian.store import Reader

_TABLE_KEYS = (
    "unit",
    "coverage",
    "estimated",
    "adjustment",
    "excluded",
    "wrapped",
    "opening",
    "closing",
)

_Counter = Annotated[str, typer.Argument(metavar="POINT", help="One of the device's counters.")]


def report(
    device: DeviceName,
    point: _Counter,
    by: Annotated[Period, typer.Option(help="The period of each row.")] = "day",
    start: From = None,
    end: To = None,
    format: RowFormat = Format.TABLE,
    config_file: ConfigFile = DEFAULT_CONFIG,
) -> None:
    """Print a counter's consumption by hour, day, month or year.

    quantity is the whole: estimated (shared out across gaps) and adjustment are parts of it.
    coverage is the share of the time that was measured. Where nothing is known, there is no figure.
    excluded is the sum of the steps that were not billed; `historian review` lists them.

    Examples:
      historian report water volume_sum --by day --from 2026-03 --to 2026-04
      historian report water volume_sum --by month --format csv > water.csv
    """
    config = load_config(config_file, storage_only=True)
    start_ms, end_ms = time_range(start, end, config)
    with Reader(config.storage.path) as reader:
        column = find_counter(reader, config, device, point)
        companion = column.counting.companion if column.counting else None
        beside = (companion,) if companion else ()
        rows = reports.report(reader, config, device, column.name, by, start_ms, end_ms)
        empty = f"Nothing is booked for {column.name} in this range."
        if format is Format.TABLE:
            keys = ["start", "quantity", *beside, *_TABLE_KEYS]
            lines = (_for_people(row, by, bool(companion), config) for row in rows)
            print_rows(keys, lines, format, empty=empty, spare=("wrapped", "opening", "closing"))
        else:
            keys, names = reports.report_keys(companion), (device, column.name, companion)
            cells = (list(reports.report_cells(row, *names).values()) for row in rows)
            print_rows(keys, cells, format, zone=config.timezone, empty=empty)


def _for_people(row: reports.ReportRow, by: Period, beside: bool, config: Config) -> list[object]:
    """Narrow, with the figure to bill first. Parts that are 0 are left blank."""
    start = to_datetime(row.start_ms, config.timezone)
    whole_day = by != "hour" and start.time() == config.day_starts
    return [
        start.date().isoformat() if whole_day else start.isoformat(timespec="minutes"),
        "unknown" if row.quantity is None else row.quantity,
        *([row.companion] if beside else []),
        row.unit,
        row.coverage,
        row.estimated or None,
        row.adjustment or None,
        row.excluded or None,
        row.wrapped or None,
        row.opening,
        row.closing,
    ]


def adjust(
    device: DeviceName,
    point: _Counter,
    at: Annotated[
        str, typer.Option(metavar="TIME", help="A time in the period that it counts for.")
    ],
    quantity: Annotated[
        float, typer.Option(metavar="NUMBER", help="In the counter's unit. Negative takes away.")
    ],
    note: Annotated[str, typer.Option(metavar="TEXT", help="Why. It goes into the event log.")],
    config_file: ConfigFile = DEFAULT_CONFIG,
) -> None:
    """Book what a meter missed.

    Reports include it in quantity and show it under adjustment. To undo one, book its opposite.

    Example:
      historian adjust water volume_sum --at 2026-03-14 --quantity 3 --note "Swap"
    """
    config = load_config(config_file, storage_only=True)
    at_ms = time_option("--at", at, config, SYSTEM_CLOCK.now_ms())
    booking = {"at_ms": at_ms, "quantity": quantity, "note": note}
    say(perform(config, "adjust", device=device, point=point, **booking))
