"""The commands `report` and `adjust`, which show and correct the consumption of a counter."""

from dataclasses import replace
from typing import Annotated

import typer

from historian.cli.answers import print_answer
from historian.cli.calculating import changing_the_past
from historian.cli.history import open_history
from historian.cli.options import (
    DEFAULT_CONFIG,
    ConfigFile,
    DeviceName,
    From,
    RowFile,
    RowFormat,
    To,
    time_option,
)
from historian.cli.rows import Format
from historian.cli.terminal import note as say
from historian.config.load import load_config
from historian.config.model import Config
from historian.control.client import perform
from historian.history.report import report_keys
from historian.model.clock import SYSTEM_CLOCK
from historian.model.periods import Period
from historian.model.queries import ReportRow, Rows
from historian.model.times import to_datetime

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
    file: RowFile = None,
    config_file: ConfigFile = DEFAULT_CONFIG,
) -> None:
    """Print a counter's consumption by hour, day, month or year.

    quantity is the total. It includes estimated (the part that was spread over gaps) and
    adjustment. coverage is the share of the time that was measured. An unknown figure is empty.
    excluded is the sum of the steps that were not billed; `historian review` lists them.

    Examples:
      historian report water volume_sum --by day --from 2026-03 --to 2026-04
      historian report water volume_sum --by month --file water.xlsx
    """
    config = load_config(config_file, storage_only=True)
    with open_history(config) as history:
        rows = history.report(history.select_counter(device, point, start, end), by)
        if format is Format.TABLE and file is None:
            rows = _as_table(rows, by, config)
        print_answer(rows, format, config, spare=("wrapped", "opening", "closing"), file=file)


def _as_table(rows: Rows[ReportRow], by: Period, config: Config) -> Rows[ReportRow]:
    """Return a narrow table with the quantity first. Parts of it that are 0 are left empty."""
    companion = [key for key in rows.keys if key not in report_keys(None)]

    def cells(row: ReportRow) -> list[object]:
        start = to_datetime(row.start_ms, config.timezone)
        whole_day = by != "hour" and start.time() == config.day_starts
        return [
            start.date().isoformat() if whole_day else start.isoformat(timespec="minutes"),
            "unknown" if row.quantity is None else row.quantity,
            *([row.companion] if companion else []),
            row.unit,
            row.coverage,
            row.estimated or None,
            row.adjustment or None,
            row.excluded or None,
            row.wrapped or None,
            row.opening,
            row.closing,
        ]

    return replace(rows, keys=["start", "quantity", *companion, *_TABLE_KEYS], to_cells=cells)


def adjust(
    device: DeviceName,
    point: _Counter,
    at: Annotated[
        str, typer.Option(metavar="TIME", help="A time in the period that gets the quantity.")
    ],
    quantity: Annotated[
        float, typer.Option(metavar="NUMBER", help="In the counter's unit. It may be negative.")
    ],
    note: Annotated[str, typer.Option(metavar="TEXT", help="The reason, for the event log.")],
    config_file: ConfigFile = DEFAULT_CONFIG,
) -> None:
    """Book a quantity that a meter did not count.

    Reports include it in quantity and show it under adjustment. To undo it, book the negative.

    Example:
      historian adjust water volume_sum --at 2026-03-14 --quantity 3 --note "Swap"
    """
    config = load_config(config_file, storage_only=True)
    at_ms = time_option("--at", at, config, SYSTEM_CLOCK.now_ms())
    booking = {"at_ms": at_ms, "quantity": quantity, "note": note}
    with changing_the_past(config):
        say(perform(config, "adjust", device=device, point=point, **booking))
