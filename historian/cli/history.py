"""The commands `query`, `events` and `gaps`. They work with or without a running collector."""

from collections.abc import Sequence
from dataclasses import replace
from enum import StrEnum
from functools import partial
from typing import Annotated, get_args

import typer

from historian.cli.answers import print_answer
from historian.cli.options import (
    DEFAULT_CONFIG,
    ConfigFile,
    DeviceName,
    From,
    RowFile,
    RowFormat,
    To,
)
from historian.cli.rows import Format, on_screen
from historian.cli.terminal import note
from historian.config.load import load_config
from historian.config.model import Config
from historian.control.client import is_running
from historian.history.stored import StoredHistory
from historian.model.events import Event, EventKind
from historian.model.queries import Aggregation, Query
from historian.sdk.plant import History

_Device = Annotated[str | None, typer.Argument(metavar="DEVICE", help="Default: every device.")]
_Agg = StrEnum("_Agg", get_args(Aggregation))  # type: ignore[misc]
"""Declares the choices of `--agg`. The query checks them, because it also takes lists."""


def open_history(config: Config) -> History:
    return StoredHistory(config, is_running=partial(is_running, config))


def query(
    first: Annotated[
        str | None,
        typer.Argument(metavar="DEVICE", help="A device, or DEVICE.POINT. Default: every device."),
    ] = None,
    others: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="POINT",
            help="Points of the device, or more points as DEVICE.POINT. Default: every point.",
        ),
    ] = None,
    start: From = None,
    end: To = None,
    between: Annotated[
        str | None,
        typer.Option(metavar="HOURS", help="Only this local time of each day: 22:00-06:00."),
    ] = None,
    every: Annotated[
        str | None,
        typer.Option(
            metavar="LENGTH",
            help="One row for each period of this length: 15m, 1h, day, week, month or year.",
        ),
    ] = None,
    agg: Annotated[
        list[_Agg] | None,
        typer.Option(
            "--agg",
            metavar="HOW",
            parser=str,
            help=f"With --every, one or more of: {', '.join(get_args(Aggregation))}. Default: "
            "mean, which is time-weighted and leaves gaps out. outside gives the seconds beyond "
            "the point's limits.",
        ),
    ] = None,
    wide: Annotated[
        bool, typer.Option("--wide", help="A column for each point, with only its good values.")
    ] = False,
    format: RowFormat = Format.TABLE,
    file: RowFile = None,
    config_file: ConfigFile = DEFAULT_CONFIG,
) -> None:
    """Print stored samples, oldest first.

    A bad sample has a reason instead of a value. A table rounds the values, so that 12.3 is not
    shown as 12.300000190734863. The formats csv and jsonl keep every digit. The column
    state has the name of a code, or of the flags that are set.

    Examples:
      historian query water flow --from -2h
      historian query water flow --from 2026 --every month --agg min,max
      historian query water flow --between 02:00-04:00 --every day --agg min
      historian query water.flow gas.pressure --every 15m --wide
      historian query water --from 2026-03 --to 2026-04 --file march.xlsx
    """
    config = load_config(config_file, storage_only=True)
    with open_history(config) as history:
        names = [] if first is None else [first, *(others or ())]
        rows = history.query(Query(names, start, end, every, agg or (), between, wide))
        print_answer(rows, format, config, file=file)
        if remark := rows.remark():
            note(remark)


def events(
    device: _Device = None,
    kind: Annotated[
        EventKind | None,
        typer.Option(metavar="KIND", help=f"Only one of: {', '.join(get_args(EventKind))}."),
    ] = None,
    start: From = None,
    end: To = None,
    format: RowFormat = Format.TABLE,
    file: RowFile = None,
    config_file: ConfigFile = DEFAULT_CONFIG,
) -> None:
    """Print the event log, oldest first.

    In a pipe, and as csv or jsonl, each event also has its id, subject, old and new.

    Examples:
      historian events --from yesterday
      historian events water --kind alarm --format jsonl
    """
    config = load_config(config_file, storage_only=True)
    with open_history(config) as history:
        rows = history.events(history.select(device, (), start, end), kind)
        if on_screen(format) and file is None:
            rows = replace(rows, keys=("time", "device", "kind", "message"), to_cells=_screen_cells)
        print_answer(rows, format, config, file=file)


def _screen_cells(event: Event) -> Sequence[object]:
    """Return fewer cells. The severity and the actor follow the message, if they add something."""
    extras: list[str] = [event.severity] if event.severity != "info" else []
    if event.actor not in ("", "collector") and f" by {event.actor}" not in event.message:
        extras.append("at the instrument" if event.actor == "instrument" else f"by {event.actor}")
    message = f"{event.message} [{', '.join(extras)}]" if extras else event.message
    return event.time_ms, event.device, event.kind, message


def gaps(
    device: DeviceName,
    start: From = None,
    end: To = None,
    format: RowFormat = Format.TABLE,
    config_file: ConfigFile = DEFAULT_CONFIG,
) -> None:
    """List the gaps in a device's history, each with its reason.

    The collector's downtime is included. A gap that is still open has no end. If a gap affects only
    some points, they are listed.

    Example:
      historian gaps water --from 2026-03 --to 2026-04
    """
    config = load_config(config_file, storage_only=True)
    with open_history(config) as history:
        print_answer(history.gaps(history.select(device, (), start, end)), format, config)
