"""The command `review`, which lists and decides the doubtful steps of counters."""

from typing import Annotated

import typer

from historian.cli.answers import print_answer
from historian.cli.calculating import changing_the_past
from historian.cli.history import open_history
from historian.cli.options import DEFAULT_CONFIG, ConfigFile, RowFormat
from historian.cli.rows import Format
from historian.cli.terminal import note as say
from historian.config.load import load_config
from historian.control.client import perform
from historian.model.errors import UsageError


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
        with changing_the_past(config):
            for line in perform(config, "review", device=device, **decisions):
                say(line)
        return
    print_answer(steps, format, config)
    if format is Format.TABLE and (ids := [str(s.step_id) for s in steps if not s.reviewed_by]):
        say(f"Not decided yet: {', '.join(ids)}. Use --book ID or --exclude ID.")
