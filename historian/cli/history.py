"""`query` and `events`: what the store holds, whether or not the collector runs."""

from collections.abc import Collection
from operator import attrgetter
from typing import Annotated, get_args

import typer

from historian.cli.options import DEFAULT_CONFIG, ConfigFile, From, RowFormat, To, time_range
from historian.cli.rows import Format, print_rows
from historian.cli.terminal import note
from historian.config.load import load_config
from historian.config.model import Config
from historian.model.errors import UsageError
from historian.model.events import EventKind
from historian.model.names import suggest
from historian.model.times import format_time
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
    format: RowFormat = Format.TABLE,
    config_file: ConfigFile = DEFAULT_CONFIG,
) -> None:
    """Print stored samples, oldest first.

    A bad sample has a reason instead of a value. Tables round away the noise of binary fractions;
    csv and jsonl keep every digit.

    Examples:
      historian query water flow --from -2h
      historian query water --from 2026-03 --to 2026-04 --format csv > march.csv
    """
    config = load_config(config_file, storage_only=True)
    start_ms, end_ms = time_range(start, end, config)
    points = points or []
    with Reader(config.storage.path) as reader:
        check_names(reader, config, device, points)
        samples = reader.samples(device, points, start_ms, end_ms)
        if not print_rows(SAMPLE_KEYS, samples, format, zone=config.timezone):
            note(_why_no_samples(reader, config, device, points))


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

    Examples:
      historian events --from yesterday
      historian events water --kind alarm --format jsonl
    """
    config = load_config(config_file, storage_only=True)
    start_ms, end_ms = time_range(start, end, config)
    with Reader(config.storage.path) as reader:
        check_names(reader, config, device)
        rows = map(
            attrgetter("id", "time_ms", *_EVENT_KEYS), reader.events(device, kind, start_ms, end_ms)
        )
        keys = ("id", "time", *_EVENT_KEYS)
        print_rows(keys, rows, format, zone=config.timezone, empty="No events match.")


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
    return f"No samples in this range. The stored ones run\nfrom {since} to {until}."
