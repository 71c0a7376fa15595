"""The commands `review` and `recalculate`, which correct what was booked for a counter."""

from collections.abc import Iterator
from typing import Annotated

import typer

from historian.backfill.recalculation import Recalculation
from historian.backfill.staged import PlanWriter, new_plan_file
from historian.cli.history import open_history, print_answer
from historian.cli.importing import plan_before, store_plan
from historian.cli.options import DEFAULT_CONFIG, ConfigFile, DeviceName, RowFormat, time_option
from historian.cli.rows import Format, print_rows
from historian.cli.terminal import note as say
from historian.cli.terminal import share_done
from historian.config.load import load_config
from historian.config.model import Config
from historian.control.client import perform
from historian.history.points import find_counter, find_counters
from historian.model.clock import SYSTEM_CLOCK
from historian.model.errors import Failure, UsageError
from historian.model.periods import Period
from historian.model.times import format_time
from historian.store import Reader

_DIFFERENCE_KEYS = (
    "start", "end", "unit", "recorded", "recalculated", "difference", "device", "point"
)  # fmt: skip


def review(
    device: Annotated[
        str | None, typer.Argument(metavar="DEVICE", help="Only this device's steps.")
    ] = None,
    book: Annotated[
        list[int] | None, typer.Option(metavar="ID", help="Bill this step. May be repeated.")
    ] = None,
    exclude: Annotated[
        list[int] | None, typer.Option(metavar="ID", help="Do not bill it. May be repeated.")
    ] = None,
    note: Annotated[
        str | None, typer.Option(metavar="TEXT", help="The reason, for the event log.")
    ] = None,
    format: RowFormat = Format.TABLE,
    config_file: ConfigFile = DEFAULT_CONFIG,
) -> None:
    """List the doubtful steps of counters, or book or exclude a step.

    A counter's alarm stays active until each of its steps is reviewed. To accept the state that a
    step already has, give that state again.

    Examples:
      historian review
      historian review --exclude 812 --note "The meter was replaced"
    """
    config = load_config(config_file, storage_only=True)
    if note is not None and not (book or exclude):
        raise UsageError("--note belongs to a decision. Add --book ID or --exclude ID.")
    with open_history(config) as history:
        steps = history.doubtful_steps(device)
    if book or exclude:
        decisions = {"booked": book or [], "excluded": exclude or [], "note": note}
        for line in perform(config, "review", device=device, **decisions):
            say(line)
        return
    print_answer(steps, format, config)
    if format is Format.TABLE and (ids := [str(s.step_id) for s in steps if not s.reviewed_by]):
        say(f"Not decided yet: {', '.join(ids)}. Use --book ID or --exclude ID.")


def recalculate(
    device: DeviceName,
    start: Annotated[
        str,
        typer.Option("--from", metavar="TIME", help="Recalculate from this time, such as 2026-03."),
    ],
    point: Annotated[
        str | None, typer.Argument(metavar="POINT", help="A counter. Default: all of them.")
    ] = None,
    apply: Annotated[bool, typer.Option("--apply", help="Record the result.")] = False,
    by: Annotated[Period, typer.Option(help="The period of each row.")] = "month",
    format: RowFormat = Format.TABLE,
    config_file: ConfigFile = DEFAULT_CONFIG,
) -> None:
    """Recalculate a counter's totals from its stored readings.

    It uses this version's rules, and the present values of max_rate, resets, rollover and valid.
    Without --apply it only shows the difference. Adjustments and reviewed steps are kept.

    Examples:
      historian recalculate water --from 2026-01
      historian recalculate water volume_sum --from 2026-01 --apply
    """
    config = load_config(config_file, storage_only=True)
    start_ms = time_option("--from", start, config, SYSTEM_CLOCK.now_ms())
    with Reader(config.storage.path) as reader:
        columns = (
            [find_counter(reader, config, device, point)]
            if point
            else list(find_counters(reader, config, device).values())
        )
        if apply:
            store_plan(config, None, 0)  # Finishes an import that was interrupted.
            perform(config, "close-spans", device=device, points=[each.name for each in columns])
        follows = plan_before(reader)
        results = [Recalculation(reader, config, device, column) for column in columns]
        for result in results:
            with share_done(f"Recalculating {result.point}") as show:
                result.work_out(start_ms, show, stored=apply)
        _print_differences(results, by, format, config)
        changed = {each: each.summary() for each in results if each.changes_anything()}
    for result in results:
        if result.pruned_until_ms is not None:
            since = format_time(result.pruned_until_ms, config.timezone)
            say(f"The readings of {result.point} are kept from {since} on. Earlier totals stay.")
    if apply and changed:
        _record(config, changed, follows)
    for summary in changed.values():
        say(summary)
    if changed:
        say("This is recorded." if apply else "Nothing is recorded yet. To record it, add --apply.")
    elif any(result.new for result in results):
        say("The recorded totals are the same.")


def _print_differences(
    results: list[Recalculation], by: Period, format: Format, config: Config
) -> None:
    def rows() -> Iterator[dict[str, object]]:
        for result in results:
            for row in result.differences(by):
                yield dict(zip(_DIFFERENCE_KEYS, (*row, result.device, result.point), strict=True))

    keys: tuple[str, ...] = _DIFFERENCE_KEYS
    if format is Format.TABLE:
        keys = ("start", "point", "recorded", "recalculated", "difference", "unit")
    cells = ([row[key] for key in keys] for row in rows())
    empty = "No readings of a counter are stored from that time on."
    print_rows(keys, cells, format, zone=config.timezone, empty=empty)


def _record(config: Config, changed: dict[Recalculation, str], follows: str) -> None:
    with new_plan_file(config.storage.path) as path:
        try:
            with path.open("wb") as file:
                writer = PlanWriter(file)
                for result in changed:
                    writer.add_to_ledger(result.entries(), ())
                writer.finish()
        except OSError as error:
            raise Failure(f"Nothing was recorded: {error}. Check {path.parent}.") from None
        plan = {
            "name": path.name,
            "follows": follows,
            "message": "",
            "versions": [
                (each.device, each.point, each.version, each.until_ms) for each in changed
            ],
            "recalculated": [(each.device, each.point, said) for each, said in changed.items()],
        }
        store_plan(config, plan, path.stat().st_size)
