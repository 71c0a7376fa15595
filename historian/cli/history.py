"""`query`, `events` and `gaps`: what the store holds, whether or not the collector runs."""

from collections.abc import Callable, Collection, Sequence
from operator import attrgetter
from typing import Annotated, get_args

import typer

from historian.cli.options import (
    DEFAULT_CONFIG,
    ConfigFile,
    DeviceName,
    From,
    RowFormat,
    To,
    time_range,
)
from historian.cli.rows import Format, on_screen, print_rows
from historian.cli.terminal import note
from historian.config.load import load_config
from historian.config.model import Config
from historian.control.client import is_running
from historian.history.aggregate import MAX_BUCKETS, Aggregation, aggregate
from historian.history.gaps import gaps as find_gaps
from historian.history.periods import Calendar
from historian.model.clock import SYSTEM_CLOCK
from historian.model.errors import UsageError
from historian.model.events import Event, EventKind
from historian.model.names import suggest
from historian.model.quantities import parse_duration
from historian.model.times import DAY_MS, format_time
from historian.store import Reader

SAMPLE_KEYS = ("time", "device", "point", "value", "unit", "quality", "reason")
_EVENT_KEYS = ("device", "kind", "subject", "severity", "message", "old", "new", "actor")

_Device = Annotated[str | None, typer.Argument(metavar="DEVICE", help="Default: every device.")]


def query(
    device: _Device = None,
    points: Annotated[
        list[str] | None, typer.Argument(metavar="POINT", help="Default: every point.")
    ] = None,
    start: From = None,
    end: To = None,
    every: Annotated[
        str | None,
        typer.Option(metavar="DURATION", help="One row for each bucket this long: 15m, 1h, 1d."),
    ] = None,
    agg: Annotated[
        Aggregation | None,
        typer.Option(
            "--agg",
            metavar="HOW",
            help=f"With --every, one of: {', '.join(get_args(Aggregation))}. Default: mean, "
            "which is time-weighted and leaves gaps out.",
        ),
    ] = None,
    format: RowFormat = Format.TABLE,
    config_file: ConfigFile = DEFAULT_CONFIG,
) -> None:
    """Print stored samples, oldest first.

    A bad sample has a reason instead of a value. Tables round away the noise of binary fractions;
    csv and jsonl keep every digit.

    Examples:
      historian query water flow --from -2h
      historian query water flow --from 2026 --every 1d --agg max
      historian query water --from 2026-03 --to 2026-04 --format csv > march.csv
    """
    config = load_config(config_file, storage_only=True)
    start_ms, end_ms = time_range(start, end, config)
    points, every_ms = points or [], _every_ms(every, agg)
    with Reader(config.storage.path) as reader:
        check_names(reader, config, device, points)
        if every_ms is None:
            samples = reader.samples(device, points, start_ms, end_ms)
        else:
            present_ms = _present_ms(reader, device)
            end_ms = present_ms if end_ms is None else min(end_ms, present_ms)
            first = next(reader.polls(device, points, start_ms, end_ms), None)
            if first and end_ms - first.time_ms > MAX_BUCKETS * every_ms:
                raise UsageError(
                    f"--every {every} is past the limit of {MAX_BUCKETS:,} buckets. "
                    "Give a longer one, or a shorter range with --from and --to."
                )
            calendar, how = Calendar(config.timezone, config.day_starts), agg or "mean"
            samples = aggregate(reader, device, points, calendar, every_ms, how, start_ms, end_ms)
        exact = every_ms is None or every_ms % 1000 != 0
        if not print_rows(SAMPLE_KEYS, samples, format, zone=config.timezone, milliseconds=exact):
            note(_why_no_samples(reader, config, device, points))


def _every_ms(every: str | None, agg: Aggregation | None) -> int | None:
    if every is None:
        if agg:
            raise UsageError(f"--agg {agg} needs the length of a bucket, such as --every 1h.")
        return None
    try:
        every_ms = round(parse_duration(every) * 1000)
    except ValueError as error:
        raise UsageError(f"--every: {error}.") from None
    if every_ms < 1:
        raise UsageError("--every: a bucket lasts at least 1ms.")
    if every_ms > DAY_MS and (every_ms % DAY_MS or every_ms > 3660 * DAY_MS):
        raise UsageError('--every: past one day, write whole days, such as "2d", up to "3660d".')
    return every_ms


def _present_ms(reader: Reader, device: str | None) -> int:
    """No sample holds into the future; but a clock that was ahead may have stamped some there."""
    now_ms = SYSTEM_CLOCK.now_ms()
    ahead = next(reader.polls(device, (), now_ms, newest_first=True), None)
    return ahead.time_ms + 1 if ahead else now_ms


def events(
    device: _Device = None,
    kind: Annotated[
        EventKind | None,
        typer.Option(metavar="KIND", help=f"Only one of: {', '.join(get_args(EventKind))}."),
    ] = None,
    start: From = None,
    end: To = None,
    format: RowFormat = Format.TABLE,
    config_file: ConfigFile = DEFAULT_CONFIG,
) -> None:
    """Print the event log, oldest first.

    In a pipe, and as csv or jsonl, each event also has its id, subject, old and new.

    Examples:
      historian events --from yesterday
      historian events water --kind alarm --format jsonl
    """
    config = load_config(config_file, storage_only=True)
    start_ms, end_ms = time_range(start, end, config)
    with Reader(config.storage.path) as reader:
        check_names(reader, config, device)
        found = reader.events(device, kind, start_ms, end_ms)
        keys: tuple[str, ...] = ("id", "time", *_EVENT_KEYS)
        cells: Callable[[Event], Sequence[object]] = attrgetter("id", "time_ms", *_EVENT_KEYS)
        if on_screen(format):
            keys, cells = ("time", "device", "kind", "message"), _as_told
        print_rows(keys, map(cells, found), format, zone=config.timezone, empty="No events match.")


def _as_told(event: Event) -> Sequence[object]:
    """The message says what happened. It gains the severity and the person, where they are news."""
    news: list[str] = [event.severity] if event.severity != "info" else []
    if event.actor not in ("", "collector") and f" by {event.actor}" not in event.message:
        news.append("at the instrument" if event.actor == "instrument" else f"by {event.actor}")
    message = f"{event.message} [{', '.join(news)}]" if news else event.message
    return event.time_ms, event.device, event.kind, message


def gaps(
    device: DeviceName,
    start: From = None,
    end: To = None,
    format: RowFormat = Format.TABLE,
    config_file: ConfigFile = DEFAULT_CONFIG,
) -> None:
    """List the holes in a device's history, each with its reason.

    The collector's own downtime is included. A hole that goes on has no end, and one that affects
    only some points names them.

    Example:
      historian gaps water --from 2026-03 --to 2026-04
    """
    config = load_config(config_file, storage_only=True)
    start_ms, end_ms = time_range(start, end, config)
    now_ms, running = SYSTEM_CLOCK.now_ms(), is_running(config)
    with Reader(config.storage.path) as reader:
        check_names(reader, config, device)
        holes = find_gaps(reader, device, start_ms, end_ms, now_ms=now_ms, running=running)
        empty = "No gaps." if reader.columns(device) else f"{device} has stored nothing yet."
    rows = ((*hole[:3], " ".join(hole.points)) for hole in holes)
    print_rows(
        ("start", "end", "reason", "points"), rows, format, zone=config.timezone, empty=empty
    )


def check_names(
    reader: Reader, config: Config, device: str | None, points: Collection[str] = ()
) -> None:
    """Refuse a device that was never configured, or a point that it has never stored."""
    if device is None:
        return
    stored = reader.columns()
    devices = {*stored, *config.devices, *config.disabled, *config.broken_devices}
    if device not in devices and not any(reader.events(device, limit=1)):
        owners = [name for name, columns in stored.items() if device in columns]
        if owners:
            raise UsageError(f'"{device}" is a point of {owners[0]}; name the device first')
        raise UsageError(f'There is no device "{device}"; {suggest(device, sorted(devices))}')
    for point in points:
        if device in stored and point not in stored[device]:
            choices = suggest(point, stored[device])
            raise UsageError(f'{device} has stored no point "{point}"; {choices}')


def _why_no_samples(reader: Reader, config: Config, device: str | None, points: list[str]) -> str:
    first = next(reader.samples(device, points), None)
    last = next(reader.samples(device, points, newest_first=True), None)
    if first is None or last is None:
        return "No samples are stored yet. `historian status` says how the collector is doing."
    since, until = (format_time(sample.time_ms, config.timezone) for sample in (first, last))
    return f"No samples in this range. The stored ones run from {since} to {until}."
