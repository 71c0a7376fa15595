"""The `backup` and `replay` commands. Both only read the store, so the collector may run."""

from pathlib import Path
from typing import Annotated

import typer

from historian.cli.options import DEFAULT_CONFIG, ConfigFile, From, time_option
from historian.cli.terminal import note, share_done
from historian.config.load import load_config
from historian.config.notifying import NotifyingOptions
from historian.model.clock import SYSTEM_CLOCK
from historian.model.errors import Failure, UsageError
from historian.model.names import suggest
from historian.model.quantities import format_size
from historian.outputs.delivery import close, make_output
from historian.outputs.replay import replay as replay_to
from historian.store import Reader

_SQLITE_HEADER = b"SQLite format 3\0"


def backup(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A new file, or an old backup to replace.")
    ],
    config_file: ConfigFile = DEFAULT_CONFIG,
) -> None:
    """Copy the store as it is at this moment, also while the collector runs.

    To restore it, stop the collector and put the file into an empty storage folder as history.db.

    Example:
      historian backup /mnt/usb/north-plant.db
    """
    config = load_config(config_file, storage_only=True)
    _check_target(file)
    with Reader(config.storage.path) as reader, share_done("Copying") as show:
        reader.backup(file, show)
    note(f"Wrote {file} ({format_size(file.stat().st_size)}).")


def _check_target(file: Path) -> None:
    """Refuse to replace any file that is not a backup, such as a mistyped configuration file."""
    try:
        if file.is_dir():
            raise UsageError(f"{file} is a folder. Name a file, such as {file / 'backup.db'}.")
        if not file.exists():
            return
        if file.is_file():
            with file.open("rb") as existing:
                if existing.read(len(_SQLITE_HEADER)) in (_SQLITE_HEADER, b""):
                    return
    except OSError as error:
        raise Failure(f"Cannot write the backup {file}: {error.strerror}.") from None
    raise UsageError(f"{file} exists and is not a backup. Name another file.")


def replay(
    output: Annotated[str, typer.Argument(metavar="OUTPUT", help="A name under [outputs].")],
    start: From = None,
    config_file: ConfigFile = DEFAULT_CONFIG,
) -> None:
    """Send the stored history to an output again, to refill its database.

    InfluxDB does not store a value twice. A webhook without `gather` gets every event again.

    Examples:
      historian replay central
      historian replay central --from 2026-03
    """
    config = load_config(config_file)
    if output in config.broken_outputs:
        raise Failure(f"{output} cannot be used: {config.broken_outputs[output]}")
    if not config.outputs:
        raise UsageError(f"{config_file} has no output. Add one as [outputs.{output}].")
    if output not in config.outputs:
        raise UsageError(f'There is no output "{output}"; {suggest(output, config.outputs)}')
    now_ms = SYSTEM_CLOCK.now_ms()
    start_ms = None if start is None else time_option("--from", start, config, now_ms)
    chosen = config.outputs[output]
    if isinstance(chosen.options, NotifyingOptions) and not chosen.options.sends_each_event:
        raise UsageError(
            f"{output} gathers events into messages for people, so the past cannot be sent to it "
            f"again. `historian events` shows the past, and `historian test-output {output}` "
            "sends a test."
        )
    to = make_output(chosen.output, config.site, chosen.options)
    try:
        with share_done("Sending") as show:
            rejected = replay_to(to, config.storage.path, start_ms, show)
    finally:
        close(to)
    if rejected.values:
        raise Failure(
            f"{output} rejected {rejected.values:,} values and accepted the rest: {rejected.reason}"
        )
    note(f"{output} has been sent everything stored{f' from {start} on' if start else ''}.")
