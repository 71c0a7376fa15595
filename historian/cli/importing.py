"""The command `import`, which adds earlier history from a file to the store."""

import shlex
import sqlite3
from contextlib import closing
from pathlib import Path
from sys import maxsize
from textwrap import fill
from typing import Annotated, Any, Literal

import typer

from historian.backfill.importing.mapped import MappedFile
from historian.backfill.importing.plan import Choices, Planner, RowCounts
from historian.backfill.importing.rows import ImportFile
from historian.backfill.importing.shapes import count_data
from historian.backfill.importing.table import SampleFile, own_header
from historian.backfill.staged import PlanWriter, Progress, new_plan_file
from historian.cli.calculating import changing_the_past
from historian.cli.options import DEFAULT_CONFIG, ConfigFile
from historian.cli.profile import Encoding
from historian.cli.terminal import note, progress
from historian.config.load import load_config
from historian.config.model import Config
from historian.control.client import NotRunning, ask
from historian.control.local import perform_locally
from historian.files.table_file import TableFile, TextTable, WorkbookTable, is_workbook
from historian.files.textfile import choose_encoding, read_sample
from historian.model.clock import SYSTEM_CLOCK
from historian.model.errors import Failure, UsageError
from historian.model.quantities import format_count
from historian.model.states import IMPORT_PROGRESS
from historian.store import Reader

_MAX_LISTED = 50
_AS_READINGS = Choices()


def import_(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A CSV file or an xlsx workbook.")],
    maps: Annotated[
        list[str] | None,
        typer.Option(
            "--map",
            metavar="NAME=DEVICE.POINT",
            help="Import a series into a point. NAME is a column's heading, or a cell that marks "
            "the rows of the series. Repeat it for each series.",
        ),
    ] = None,
    quantities: Annotated[
        bool,
        typer.Option("--quantities", help="The values are use per interval, not meter readings."),
    ] = False,
    times: Annotated[
        Literal["start", "end"] | None,
        typer.Option(help="With --quantities: which end of its interval a row's only time is."),
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Accept values that look like the other kind.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Say what would be imported, and import nothing.")
    ] = False,
    config_file: ConfigFile = DEFAULT_CONFIG,
    encoding: Encoding = None,
) -> None:
    """Import earlier history, for queries, reports and the outputs.

    A file with the columns time, device, point and value needs no --map. For any other file, the
    command without --map lists the series and prints the command to run.

    If any row has a fault, nothing is imported. Rows for times that already have data are left out,
    so importing twice changes nothing. Times without an offset are in the site's time zone.

    Examples:
      historian import export.csv
      historian import export.csv --map sensor.water=water.volume
      historian import portal.xlsx --map Use=gas.volume --quantities
    """
    if times and not quantities:
        raise UsageError("--times applies only to use per interval. Add --quantities.")
    config = load_config(config_file, storage_only=True)
    table = open_table(file, encoding)
    samples: ImportFile
    if not maps and own_header(table.rows()):
        samples = SampleFile(table, config)
    else:
        with progress("Looking for series", table.size) as advance:
            samples = MappedFile(table, config, advance)
        if not maps:
            options = ["--quantities"] * (quantities or samples.times.has_intervals)
            options += ["--times", times] if times else []
            options += ["--force"] * force + ["--dry-run"] * dry_run
            options += ["--encoding", encoding] if encoding else []
            options += ["-c", str(config_file)] if config_file != DEFAULT_CONFIG else []
            raise UsageError(_listing(samples, options))
        samples.assign(maps)
    store_plan(config, None, 0)  # Creates the store, or finishes an interrupted import.
    with changing_the_past(config), new_plan_file(config.storage.path) as path:
        counts, plan = write_plan(samples, config, path, Choices(quantities, times or "", force))
        count = format_count(counts.new, "interval" if quantities else "sample")
        message = f"{'Would import' if dry_run else 'Imported'} {count} from {file.name}."
        if counts.new and not dry_run:
            store_plan(config, plan | {"message": message}, path.stat().st_size)
        note(message)
        _tell(counts, "row" if samples.is_own_format else "cell")


def _tell(counts: RowCounts, noun: str) -> None:
    """Say how the file was read, what was left out, and what a person must check."""
    for line in counts.notes:
        note(line)
    for why, number in counts.left_out.items():
        note(f"Left out {format_count(number, noun)}: {why}.")
    if counts.out_of_range:
        rows = format_count(counts.out_of_range, "row")
        note(f"Stored {rows} as bad: outside the range in `valid`.")
    if counts.notices:
        steps = format_count(counts.notices, "unusual step")
        note(f"Check {steps} with `historian review`.")


def open_table(file: Path, encoding: str | None = None) -> TableFile:
    if is_workbook(file):
        return WorkbookTable(file)
    encoding = choose_encoding(read_sample(file), str(file), encoding, note)
    return TextTable(file, encoding, lambda rows: maxsize if own_header(rows) else count_data(rows))


def _listing(file: MappedFile, options: list[str]) -> str:
    """Return the series of a file, and the command that imports them."""
    with progress("Listing the series", file.table.size) as advance:
        series = file.series(advance)
    shown = list(series)[:_MAX_LISTED]
    counts = [format_count(series[name], "value") for name in shown]
    width = max(map(len, counts))
    command = [
        shlex.join(["historian", "import", str(file.table.path), *options]),
        *(f"--map {shlex.quote(f'{name}=DEVICE.POINT')}" for name in shown),
    ]
    return "\n".join(
        [
            f"{file.table.path} needs --map, which gives each series its point.",
            fill(file.times.describe(), 80),
            "The file has these series:",
            *(f"  {count:>{width}}  {name}" for count, name in zip(counts, shown, strict=True)),
            *[f"  and {len(series) - len(shown)} more"] * (len(series) > len(shown)),
            "An import cannot be undone. To see first what it would do, add --dry-run.",
            "Keep the series that you want, replace DEVICE.POINT, and run:",
            "  " + " \\\n    ".join(command),
        ]
    )


def write_plan(
    samples: ImportFile, config: Config, path: Path, choices: Choices = _AS_READINGS
) -> tuple[RowCounts, dict[str, Any]]:
    """Write the plan to `path`. Return its counts, and what `store_plan` needs."""
    with (
        Reader(config.storage.path) as reader,
        closing(Planner(samples, reader, config, SYSTEM_CLOCK.now_ms(), choices)) as planner,
    ):
        follows = plan_before(reader)
        try:
            with progress("Reading", samples.table.size) as advance:
                rows = planner.read(advance)
            with path.open("wb") as file, progress("Counting", rows) as advance:
                writer = PlanWriter(file)
                planner.plan(writer, advance)
        except (OSError, sqlite3.OperationalError) as error:
            raise Failure(
                f"Nothing was imported: {error}. Check that {path.parent} and the folder for "
                "temporary files are writable and have free space."
            ) from None
    return planner.counts, {
        "name": path.name,
        "follows": follows,
        "seeds": planner.counts.seeds,
        "versions": planner.counts.versions,
        "changed": writer.changed,
        "points": writer.points,
    }


def plan_before(reader: Reader) -> str:
    """Return the name of the last plan. A new plan is valid only if it follows that one."""
    before = Progress(*IMPORT_PROGRESS.read(reader) or ())
    return before.name if before.done_bytes == before.size_bytes else "unfinished"


def store_plan(config: Config, plan: dict[str, Any] | None, left_bytes: int) -> None:
    """Store a plan through the running collector, or directly if no collector is running."""
    with progress("Storing", left_bytes or None) as advance:
        try:
            while True:
                before, left_bytes, plan = left_bytes, ask(config, "import", plan=plan), None
                advance(max(before - left_bytes, 0))
                if not left_bytes:
                    return
        except NotRunning:
            perform_locally(config, "import", {"plan": plan, "advance": advance})
