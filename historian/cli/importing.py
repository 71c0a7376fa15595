"""The command `import`, which adds earlier history from a CSV file to the store."""

import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Annotated, Any

import typer

from historian.backfill.importing.plan import Planner, RowCounts
from historian.backfill.importing.table import SampleFile
from historian.backfill.staged import PlanWriter, Progress, new_plan_file
from historian.cli.calculating import wait_for_calculations
from historian.cli.options import DEFAULT_CONFIG, ConfigFile
from historian.cli.profile import Encoding
from historian.cli.terminal import note, progress
from historian.config.load import load_config
from historian.config.model import Config
from historian.control.client import NotRunning, ask
from historian.control.local import perform_locally
from historian.files.textfile import choose_encoding, read_sample
from historian.model.clock import SYSTEM_CLOCK
from historian.model.errors import Failure
from historian.model.quantities import format_count
from historian.model.states import IMPORT_PROGRESS
from historian.store import Reader


def import_(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="CSV with time, device, point and value.")
    ],
    config_file: ConfigFile = DEFAULT_CONFIG,
    encoding: Encoding = None,
) -> None:
    """Import earlier history, for queries, reports and the outputs.

    If any row has a fault, nothing is imported. Rows for times that already have data are left out,
    so importing twice changes nothing. Times without an offset are in the site's time zone.

    Example:
      historian import readings-2025.csv
    """
    config = load_config(config_file, storage_only=True)
    samples = SampleFile(
        file, config, choose_encoding(read_sample(file), str(file), encoding, note)
    )
    store_plan(config, None, 0)  # Creates the store, or finishes an interrupted import.
    with new_plan_file(config.storage.path) as path:
        counts, follows = write_plan(samples, config, path)
        message = f"Imported {format_count(counts.new, 'sample')} from {file.name}."
        if counts.new:
            plan = {
                "name": path.name,
                "follows": follows,
                "message": message,
                "seeds": counts.seeds,
                "versions": counts.versions,
            }
            store_plan(config, plan, path.stat().st_size)
    wait_for_calculations(config)
    note(message)
    for count, why in (
        (counts.present, "the store already has data for those times"),
        (counts.repeated, "repeated in the file"),
        (counts.empty, "no value"),
        (counts.derived, "deltas are calculated from the readings"),
    ):
        if count:
            note(f"Left out {format_count(count, 'row')}: {why}.")
    if counts.out_of_range:
        rows = format_count(counts.out_of_range, "row")
        note(f"Stored {rows} as bad: outside the range in `valid`.")
    if counts.notices:
        steps = format_count(counts.notices, "unusual step")
        note(f"Check {steps} with `historian review`.")


def write_plan(samples: SampleFile, config: Config, path: Path) -> tuple[RowCounts, str]:
    """Write the plan to `path`. Return its counts and the name of the previous plan."""
    with (
        Reader(config.storage.path) as reader,
        closing(Planner(samples, reader, config, SYSTEM_CLOCK.now_ms())) as planner,
    ):
        follows = plan_before(reader)
        try:
            with progress("Reading", samples.path.stat().st_size) as advance:
                rows = planner.read(advance)
            with path.open("wb") as file, progress("Counting", rows) as advance:
                planner.plan(PlanWriter(file), advance)
        except (OSError, sqlite3.OperationalError) as error:
            raise Failure(
                f"Nothing was imported: {error}. Check that {path.parent} and the folder for "
                "temporary files are writable and have free space."
            ) from None
    return planner.counts, follows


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
