"""`alarms` and `ack`."""

from typing import Annotated

import typer

from historian.cli import terminal
from historian.cli.options import DEFAULT_CONFIG, ConfigFile, RowFormat
from historian.cli.rows import Format, on_screen, print_rows
from historian.config.load import load_config
from historian.control.client import perform
from historian.history.alarms import standing
from historian.model.alarms import COLLECTOR
from historian.store import Reader

_KEYS = ("device", "alarm", "severity", "state", "since", "message", "actor", "note")


def alarms(format: RowFormat = Format.TABLE, config_file: ConfigFile = DEFAULT_CONFIG) -> None:
    """List the standing alarms, the most urgent first.

    While the collector is stopped, they are those that stood when it last ran.
    `historian events --kind alarm` shows past ones.

    Example:
      historian alarms
    """
    config = load_config(config_file, storage_only=True)
    own = COLLECTOR if format is Format.TABLE else ""
    with Reader(config.storage.path) as reader:
        keys: tuple[str, ...] = _KEYS
        rows: list[tuple[object, ...]] = [
            (a.device or own, a.name, a.severity, a.state, a.since_ms, a.message, a.actor, a.note)
            for a in standing(reader)
        ]
    if on_screen(format):
        keys, rows = _KEYS[:-2], [(*row[:-3], _as_told(*row[-3:])) for row in rows]
    print_rows(keys, rows, format, zone=config.timezone, times=["since"], empty="No alarm stands.")


def _as_told(message: object, actor: object, note: object) -> object:
    return f"{message} [by {actor}{f': {note}' if note else ''}]" if actor else message


def ack(
    device: Annotated[
        str,
        typer.Argument(metavar="DEVICE", help=f'A device, or "{COLLECTOR}" for its own alarms.'),
    ],
    alarm: Annotated[str, typer.Argument(metavar="ALARM", help="As `historian alarms` names it.")],
    note: Annotated[str, typer.Option(metavar="TEXT", help="Recorded with your user name.")] = "",
    config_file: ConfigFile = DEFAULT_CONFIG,
) -> None:
    """Acknowledge a standing alarm. It stands until its cause is gone.

    Examples:
      historian ack water flow_high --note "Flushing the main until noon"
      historian ack collector disk_low
    """
    config = load_config(config_file, storage_only=True)
    Reader(config.storage.path).close()  # Explains a missing store, rather than create one.
    known = perform(config, "ack", device=device, alarm=alarm, note=note)
    terminal.note(f"{alarm} of {device or COLLECTOR} is acknowledged by {known['actor']}.")
