"""The commands `shelve` and `unshelve`."""

from pathlib import Path
from typing import Annotated

import typer

from historian.cli import terminal
from historian.cli.history import open_history
from historian.cli.options import DEFAULT_CONFIG, ConfigFile
from historian.config.load import load_config
from historian.control.client import perform
from historian.model.alarms import COLLECTOR
from historian.model.errors import UsageError
from historian.model.shelves import MAX_DAYS

_Device = Annotated[
    str | None,
    typer.Argument(metavar="DEVICE", help=f'A device, or "{COLLECTOR}" for its own alarms.'),
]
_Alarm = Annotated[
    str | None, typer.Argument(metavar="ALARM", help="One of its alarms. Default: all of them.")
]
_All = Annotated[bool, typer.Option("--all", help="The whole site, in place of DEVICE.")]
_Note = Annotated[str, typer.Option(metavar="TEXT", help="The reason, for the event log.")]


def shelve(
    device: _Device = None,
    alarm: _Alarm = None,
    *,
    whole_site: _All = False,
    duration: Annotated[
        str,
        typer.Option(
            "--for", metavar="DURATION", help=f"How long, such as 30m or 8h. At most {MAX_DAYS}d."
        ),
    ],
    note: _Note,
    config_file: ConfigFile = DEFAULT_CONFIG,
) -> None:
    """Stop the messages about an alarm, a device or the whole site for a time.

    The alarms need not be active yet, and they are still recorded. An alarm that is active when the
    time ends is sent then. To change the end, shelve again. A collector does not have to be
    running.

    Examples:
      historian shelve pool --for 2h --note "Replacing the probe"
      historian shelve water flow_high --for 1d --note "Flushing the main"
      historian shelve --all --for 30m --note "Work on the power supply"
    """
    _perform("shelve", config_file, device, whole_site, alarm=alarm, duration=duration, note=note)


def unshelve(
    device: _Device = None,
    alarm: _Alarm = None,
    whole_site: _All = False,
    note: _Note = "",
    config_file: ConfigFile = DEFAULT_CONFIG,
) -> None:
    """End a shelf before its time. An alarm that is still active is then sent.

    Without ALARM, this also ends the shelves of the device's single alarms. With --all, it ends
    every shelf. It says what stays shelved.

    Examples:
      historian unshelve pool
      historian unshelve --all --note "The work is finished"
    """
    _perform("unshelve", config_file, device, whole_site, alarm=alarm, note=note)


def _perform(
    operation: str, config_file: Path, device: str | None, whole_site: bool, **typed: str | None
) -> None:
    if whole_site == (device is not None):
        raise UsageError("Give either a DEVICE, or --all for the whole site.")
    config = load_config(config_file, storage_only=True)
    with open_history(config):  # Reports a missing store, which `perform` would create.
        pass
    for sentence in perform(config, operation, device=device, **typed):
        terminal.note(sentence)
