"""The command `recalculate`, which works out the past of counters and calculated points again."""

from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from typing import Annotated

import typer

from historian import host
from historian.backfill.derived.definitions import described
from historian.backfill.derived.preview import Preview
from historian.backfill.differences import Difference
from historian.backfill.recalculation import Recalculation
from historian.backfill.staged import PlanWriter, new_plan_file
from historian.cli.calculating import changing_the_past, left_out, wait_for_calculations
from historian.cli.importing import plan_before, store_plan
from historian.cli.options import DEFAULT_CONFIG, ConfigFile, DeviceName, RowFormat, time_option
from historian.cli.rows import Format, print_rows
from historian.cli.terminal import note as say
from historian.cli.terminal import share_done
from historian.config.load import load_config
from historian.config.model import Config
from historian.control.client import is_running, perform
from historian.history.points import find_counter, find_counters
from historian.model.calculations import Calculation, PointName
from historian.model.clock import SYSTEM_CLOCK
from historian.model.errors import Failure, UsageError
from historian.model.names import suggest
from historian.model.periods import Period
from historian.model.times import format_time
from historian.store import Reader

_DIFFERENCE_KEYS = (
    "start", "end", "unit", "recorded", "recalculated", "difference", "device", "point"
)  # fmt: skip
_RECORDED = "This is recorded."
_NOT_RECORDED = "Nothing is recorded yet. To record it, add --apply."


def recalculate(
    device: DeviceName,
    start: Annotated[
        str,
        typer.Option("--from", metavar="TIME", help="Recalculate from this time, such as 2026-03."),
    ],
    point: Annotated[
        str | None,
        typer.Argument(metavar="POINT", help="A counter or a calculated point. Default: all."),
    ] = None,
    apply: Annotated[bool, typer.Option("--apply", help="Record the result.")] = False,
    by: Annotated[Period, typer.Option(help="The period of each row.")] = "month",
    format: RowFormat = Format.TABLE,
    config_file: ConfigFile = DEFAULT_CONFIG,
) -> None:
    """Work out the past of a counter or a calculated point again, from stored data.

    A counter gets this version's rules, and the present max_rate, resets, rollover and valid.
    Adjustments and reviewed steps are kept. A calculated point gets its present formula. Without
    --apply, it only shows the difference.

    Examples:
      historian recalculate water --from 2026-01
      historian recalculate station energy --from 2026-01 --apply
    """
    config = load_config(config_file, storage_only=True)
    start_ms = time_option("--from", start, config, SYSTEM_CLOCK.now_ms())
    if device in config.broken_devices:
        raise Failure(f"{device} cannot be used: {config.broken_devices[device]}")
    for name, why in left_out(config).items():
        if name[0] == device and (point or name[1]).removesuffix("_delta") == name[1]:
            raise Failure(why)
    with changing_the_past(config) if apply else nullcontext():
        if calculations := _calculations(config, device, point):
            _recalculate_calculated(config, calculations, start_ms, by, format, apply=apply)
        else:
            _recalculate_counters(config, device, point, start_ms, by, format, apply=apply)


def _calculations(config: Config, device: str, point: str | None) -> list[Calculation]:
    """Return the chosen calculated points, each after those that it uses."""
    own = {name[1]: each for name, each in config.calculations.items() if name[0] == device}
    if own and point and point.removesuffix("_delta") not in own:
        raise UsageError(f'{device} has no calculated point "{point}"; {suggest(point, own)}')
    return [own[point.removesuffix("_delta")]] if own and point else list(own.values())


def _recalculate_calculated(
    config: Config,
    calculations: list[Calculation],
    start_ms: int,
    by: Period,
    format: Format,
    *,
    apply: bool,
) -> None:
    if start_ms >= SYSTEM_CLOCK.now_ms():
        raise UsageError(f"--from: {format_time(start_ms, config.timezone)} is in the future.")
    if apply:
        store_plan(config, None, 0)  # Finishes an import that was interrupted.
    differences: dict[PointName, list[Difference]] = {}
    notes = []
    for calculation in calculations:
        name = calculation.device, calculation.point
        with Reader(config.storage.path) as reader, share_done(f"Recalculating {name[1]}") as show:
            preview = Preview(
                reader, config, name, SYSTEM_CLOCK.now_ms(), is_running=is_running(config)
            )
            differences[name] = preview.differences(start_ms, by, show)
        if apply:
            wait_for_calculations(config, (*name, described(calculation), start_ms))
        elif used := [
            each[1] for each in calculation.inputs.values() if _differs(differences.get(each, []))
        ]:
            notes.append(
                f"{name[1]} is shown with the recorded past of {used[0]}, not the new one."
            )
        if preview.pruned_until_ms is not None:
            since = format_time(preview.pruned_until_ms, config.timezone)
            notes.append(f"The inputs of {name[1]} are kept from {since} on. Earlier figures stay.")
    values = [each for each in calculations if each.kind == "formula"]
    if means := [each.point for each in values if differences[each.device, each.point]]:
        notes.append(f"The figures of {', '.join(means)} are means.")
    empty = "There is no time from then on for which all the inputs are stored."
    if is_running(config):
        empty = f"{empty[:-1]}, except for the last minutes. The collector calculates those."
    _print_differences(differences, format, config, empty)
    for line in notes:
        say(line)
    if any(map(_differs, differences.values())):
        say(_RECORDED if apply else _NOT_RECORDED)
    elif any(differences.values()):
        say("The recorded figures are the same.")


def _differs(rows: list[Difference]) -> bool:
    return any(row.recorded != row.recalculated for row in rows)


def _recalculate_counters(
    config: Config,
    device: str,
    point: str | None,
    start_ms: int,
    by: Period,
    format: Format,
    *,
    apply: bool,
) -> None:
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
        differences = {(device, each.point): each.differences(by) for each in results}
        empty = "No readings of a counter are stored from that time on."
        _print_differences(differences, format, config, empty)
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
        say(_RECORDED if apply else _NOT_RECORDED)
    elif any(result.new for result in results):
        say("The recorded totals are the same.")


def _print_differences(
    differences: Mapping[PointName, Iterable[Difference]],
    format: Format,
    config: Config,
    empty: str,
) -> None:
    rows = (
        dict(zip(_DIFFERENCE_KEYS, (*row, *name), strict=True))
        for name, each in differences.items()
        for row in each
    )
    keys: tuple[str, ...] = _DIFFERENCE_KEYS
    if format is Format.TABLE:
        keys = ("start", "point", "recorded", "recalculated", "difference", "unit")
    cells = ([row[key] for key in keys] for row in rows)
    print_rows(keys, cells, format, zone=config.timezone, empty=empty)


def _record(config: Config, changed: dict[Recalculation, str], follows: str) -> None:
    with new_plan_file(config.storage.path) as path:
        try:
            with path.open("wb") as file:
                writer = PlanWriter(file)
                for result in changed:
                    writer.add_to_ledger(result.entries(), ())
                writer.revise("a recalculation", host.user_name())
                writer.finish()
        except OSError as error:
            raise Failure(f"Nothing was recorded: {error}. Check {path.parent}.") from None
        plan = {
            "name": path.name,
            "follows": follows,
            "message": "",
            "changed": writer.changed,
            "versions": [
                (each.device, each.point, each.version, each.until_ms) for each in changed
            ],
            "recalculated": [(each.device, each.point, said) for each, said in changed.items()],
        }
        store_plan(config, plan, path.stat().st_size)
