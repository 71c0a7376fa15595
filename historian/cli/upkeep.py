"""The `backup` command. It only reads the store, so the collector may run."""

from pathlib import Path
from typing import Annotated

import typer

from historian.cli.options import DEFAULT_CONFIG, ConfigFile
from historian.cli.terminal import note, share_done
from historian.config.load import load_config
from historian.model.errors import Failure, UsageError
from historian.model.quantities import format_size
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
