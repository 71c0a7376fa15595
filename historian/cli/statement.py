"""The command `statement`, which prints a configured statement or writes it to a file."""

import sys
from pathlib import Path
from typing import Annotated, Literal, cast

import typer

from historian.cli.answers import print_answer
from historian.cli.history import open_history
from historian.cli.options import (
    DEFAULT_CONFIG,
    ConfigFile,
    From,
    RowFormat,
    To,
    file_format,
    file_option,
    open_file,
)
from historian.cli.rows import Format
from historian.cli.statement_text import statement_lines
from historian.cli.terminal import note, screen_width
from historian.config.load import load_config
from historian.files.statements import write_statement
from historian.files.statements.wording import NOT_COMPLETE


def statement(
    name: Annotated[
        str, typer.Argument(metavar="NAME", help="The name of a statement in the configuration.")
    ],
    start: From = None,
    end: To = None,
    format: RowFormat = Format.TABLE,
    file: Annotated[Path | None, file_option("pdf", "xlsx", "csv", "parquet")] = None,
    config_file: ConfigFile = DEFAULT_CONFIG,
) -> None:
    """Print a statement: counters and aggregates side by side, with totals.

    The table, the PDF and the workbook also name each meter with its readings, and list the events
    that affect the figures. csv, jsonl and parquet have only the rows, without totals.

    Without --from and --to, the statement covers its last complete period, such as last month.

    Examples:
      historian statement customer
      historian statement customer --from 2026-03 --to 2026-04 --file march.pdf
    """
    config = load_config(config_file, storage_only=True)
    with open_history(config) as history:
        content = history.statement(name, start, end)
    is_table = file is None and format is Format.TABLE
    if file is not None and file_format(file) in ("pdf", "xlsx"):
        with open_file(file, config) as stream:
            write_statement(content, cast(Literal["pdf", "xlsx"], file_format(file)), stream)
        note(f"Wrote the statement to {file}.")
    elif is_table:
        lines = statement_lines(content, screen_width(sys.stdout))
        sys.stdout.writelines(line.rstrip() + "\n" for line in lines)
    else:
        print_answer(content.as_rows(), format, config, file=file)
    if content.missing and not is_table:
        sys.stdout.flush()
        note("\n".join([f"{NOT_COMPLETE}:", *content.missing]))
