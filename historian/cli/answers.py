"""Prints the result of a query, or writes it to the file that `--file` names."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from historian.cli.options import file_format, open_file
from historian.cli.rows import Format, print_rows
from historian.cli.terminal import note, progress
from historian.config.model import Config
from historian.files.export import FileFormat, write_rows
from historian.model.queries import Rows


def print_answer(
    rows: Rows[Any],
    format: Format,
    config: Config,
    spare: Sequence[str] = (),
    *,
    file: Path | None = None,
) -> None:
    """Print the rows, or write them to `file`. If there are none, say why.

    A narrow screen may omit the `spare` columns.
    """
    if file is not None:
        has_rows = _write_file(rows, file, config) > 0
    else:
        has_rows = print_rows(
            rows.keys,
            rows.cells(),
            format,
            zone=config.timezone,
            times=rows.times,
            spare=spare,
            milliseconds=rows.milliseconds,
            in_batches=True,
        )
    if not has_rows:
        note(rows.why_empty())


def _write_file(rows: Rows[Any], file: Path, config: Config) -> int:
    """Write the file, and return the number of its rows."""
    count, to_cells = 0, rows.to_cells

    def counted(record: Any) -> Sequence[Any]:
        nonlocal count
        count += 1
        return to_cells(record)

    format = cast(FileFormat, file_format(file))
    with open_file(file, config) as stream, progress(f"Writing {file}"):
        write_rows(replace(rows, to_cells=counted), format, stream, config.timezone)
    note(f"Wrote {count:,} {'row' if count == 1 else 'rows'} to {file}.")
    return count
