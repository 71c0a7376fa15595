"""The commands `alarms` and `ack`."""

from dataclasses import replace
from datetime import tzinfo
from functools import partial
from typing import Annotated

import typer

from historian.cli import terminal
from historian.cli.answers import print_answer
from historian.cli.history import open_history
from historian.cli.options import DEFAULT_CONFIG, ConfigFile, RowFormat
from historian.cli.rows import Format, on_screen
from historian.config.load import load_config
from historian.control.client import perform
from historian.model.alarms import COLLECTOR, ActiveAlarm


def alarms(format: RowFormat = Format.TABLE, config_file: ConfigFile = DEFAULT_CONFIG) -> None:
    """List the active alarms, the most urgent first.

    The table is followed by the shelves, also those that silence no active alarm.

    If the collector is stopped, these are the alarms that were active when it stopped.
    `historian events --kind alarm` shows past alarms.

    Example:
      historian alarms
    """
    config = load_config(config_file, storage_only=True)
    with open_history(config) as history:
        rows, shelves = history.alarms(), history.shelves()
    if format is Format.TABLE:
        rows = replace(rows, records=[a._replace(device=a.device or COLLECTOR) for a in rows])
    if on_screen(format):
        to_cells = partial(_screen_cells, config.timezone)
        rows = replace(rows, keys=rows.keys[: rows.keys.index("actor")], to_cells=to_cells)
    print_answer(rows, format, config)
    if format is Format.TABLE:
        for shelf in shelves:
            terminal.note(shelf.sentence(config.timezone))


def _screen_cells(zone: tzinfo, alarm: ActiveAlarm) -> tuple[object, ...]:
    """Return fewer cells. An acknowledgement and a shelf follow the message."""
    message = alarm.message
    if alarm.actor:
        message += f" [by {alarm.actor}: {alarm.note}]" if alarm.note else f" [by {alarm.actor}]"
    if shelf := alarm.shelf:
        message += f" [shelved until {shelf.end_text(zone)} by {shelf.actor}: {shelf.note}]"
    return alarm.device, alarm.name, alarm.severity, alarm.state, alarm.since_ms, message


def ack(
    device: Annotated[
        str,
        typer.Argument(metavar="DEVICE", help=f'A device, or "{COLLECTOR}" for its own alarms.'),
    ],
    alarm: Annotated[str, typer.Argument(metavar="ALARM", help="As `historian alarms` names it.")],
    note: Annotated[str, typer.Option(metavar="TEXT", help="Recorded with your user name.")] = "",
    config_file: ConfigFile = DEFAULT_CONFIG,
) -> None:
    """Acknowledge an alarm. It stays active until its cause is gone.

    Examples:
      historian ack water flow_high --note "Flushing the main until noon"
      historian ack collector disk_low
    """
    config = load_config(config_file, storage_only=True)
    with open_history(config):  # Reports a missing store, which `perform` would create.
        pass
    known = perform(config, "ack", device=device, alarm=alarm, note=note)
    terminal.note(f"{alarm} of {device or COLLECTOR} is acknowledged by {known['actor']}.")
