"""The command `status`."""

from collections.abc import Iterable
from contextlib import suppress

from pydantic import TypeAdapter

from historian.cli.options import DEFAULT_CONFIG, ConfigFile, RowFormat
from historian.cli.rows import Format, print_rows
from historian.cli.terminal import note
from historian.config.document import MAX_FILE_BYTES, parse_toml
from historian.config.load import load_config
from historian.config.model import Config
from historian.config.problems import SourceText
from historian.control.client import NotRunning, ask
from historian.files.textfile import read_text
from historian.history.stored import StoredHistory, describe_site
from historian.model.errors import Failure
from historian.model.status import OutputStatus, Status
from historian.model.status_rows import (
    KEYS,
    TEXT_KEYS,
    TIME_KEYS,
    StatusRow,
    running_rows,
    stopped_rows,
)


def status(config_file: ConfigFile = DEFAULT_CONFIG, format: RowFormat = Format.TABLE) -> None:
    """Show the state of the collector and of its devices, buses and outputs.

    The exit code is 1 if the collector is stopped or cannot store, if a device is offline, if a
    backlog is more than 5 minutes old, or if a server cannot use its serial port.

    Example:
      historian status --format jsonl
    """
    config = load_config(config_file, storage_only=True)
    site = describe_site(config)
    try:
        answer = TypeAdapter(Status).validate_python(ask(config, "status"))
    except NotRunning:
        _print(stopped_rows(site, _backlogs(config)), format, config)
        raise
    _print(running_rows(site, answer), format, config)
    if answer.problems:
        raise Failure(f"{'; '.join(answer.problems)}.")


def _print(rows: Iterable[StatusRow], format: Format, config: Config) -> None:
    keys = TEXT_KEYS if format is Format.TABLE else KEYS
    cells = ([row.get(key) for key in keys] for row in rows)
    print_rows(keys, cells, format, zone=config.timezone, times=TIME_KEYS)
    if format is Format.TABLE:
        with suppress(Failure), StoredHistory(config) as history:
            for shelf in history.shelves():
                note(shelf.sentence(config.timezone))


def _backlogs(config: Config) -> list[OutputStatus]:
    """Return the backlog of each output, or nothing if the store cannot be read."""
    with suppress(Failure), (history := StoredHistory(config)):
        return [history.saved_output(name) for name in _output_names(config)]
    return []


def _output_names(config: Config) -> list[str]:
    """Read the names from the file. `config` lacks the outputs, because they may need secrets."""
    source = SourceText(str(config.path), read_text(config.path, MAX_FILE_BYTES))
    outputs = parse_toml(source).get("outputs")
    return list(outputs) if isinstance(outputs, dict) else []
