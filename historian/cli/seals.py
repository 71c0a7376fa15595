"""The commands `close` and `verify`, which seal a month and check the seals."""

import re
import sys
from typing import Annotated

import typer

from historian.cli.calculating import changing_the_past, wait_for_calculations
from historian.cli.options import DEFAULT_CONFIG, ConfigFile
from historian.cli.rows import Format, print_rows
from historian.cli.terminal import note as say
from historian.cli.terminal import printable, progress, screen_width, share_done, wrap
from historian.config.load import load_config
from historian.config.model import Config
from historian.control.client import perform
from historian.history.seals.content import make_details
from historian.history.seals.verification import Verifier
from historian.model.clock import SYSTEM_CLOCK
from historian.model.errors import Failure, UsageError
from historian.model.periods import Calendar
from historian.model.quantities import format_count
from historian.model.queries import parse_time_option
from historian.model.seals import Seal
from historian.model.times import to_datetime
from historian.store import Reader


def close(
    month: Annotated[str, typer.Argument(metavar="MONTH", help="A month, such as 2026-03.")],
    note: Annotated[
        str | None, typer.Option(metavar="TEXT", help="A remark, for the seal and the event log.")
    ] = None,
    reopen: Annotated[
        bool, typer.Option("--reopen", help="Open a closed month again. This needs --note.")
    ] = False,
    config_file: ConfigFile = DEFAULT_CONFIG,
) -> None:
    """Freeze the totals of a month, and seal them together with its events.

    Each doubtful step of the month must be reviewed first. A later change of the month is booked in
    the open month, as a correction. Keep a copy of the digest on another computer or on paper.

    Examples:
      historian close 2026-03
      historian close 2026-03 --reopen --note "The laboratory corrected a result"
    """
    config = load_config(config_file, storage_only=True)
    typed = re.fullmatch(r"(19[7-9][0-9]|[2-8][0-9]{3})-(0?[1-9]|1[0-2])", month.strip())
    if not typed:
        raise UsageError(f"{month!r} is not a month. Write the year and the month, as in 2026-03.")
    month = f"{typed[1]}-{typed[2]:0>2}"
    if reopen and note is None:
        raise UsageError("--reopen needs the reason. Add --note TEXT.")
    with Reader(config.storage.path) as reader:
        reader.seals()  # This fails if there is no store, so that none is created.
    wait_for_calculations(config)
    if reopen:
        with changing_the_past(config):
            perform(config, "reopen", month=month, note=note)
            say(f"Reopened {month}. Its totals now include all changes since its closing.")
    else:
        _close(config, Seal(*perform(config, "freeze", month=month, note=note)))


def _close(config: Config, seal: Seal) -> None:
    with Reader(config.storage.path) as reader, progress("Sealing", len(seal.counters)) as advance:
        details = make_details(reader, seal, advance)
        extents = {".".join(name): reader.ledger_extent(*name) for name in reader.counters()}
    digest = perform(config, "close", frozen=seal, details=details.to_json())
    rows = (
        (counter, known.get(unit, "unknown"), unit)
        for counter, known in details.quantities.items()
        for unit in known or [""]
    )
    print_rows(("counter", "quantity", "unit"), rows, Format.TABLE)
    print(f"\nClosed {seal.month}. The digest of its seal is:\n  {digest}", flush=True)
    in_use = {*config.devices, *config.broken_devices}
    if unread := [
        counter
        for counter, extent in extents.items()
        if extent and extent[1] < seal.end_ms and counter.split(".")[0] in in_use
    ]:
        say(
            f"These counters are not known up to the end of the month: {', '.join(unread)}. "
            "What their next readings add to it will be booked as a correction."
        )


def verify(
    start: Annotated[
        str | None,
        typer.Option("--from", metavar="TIME", help="Only the months from this time on."),
    ] = None,
    digest: Annotated[
        str | None,
        typer.Option(metavar="TEXT", help="A digest from a statement or from an output."),
    ] = None,
    config_file: ConfigFile = DEFAULT_CONFIG,
) -> None:
    """Check that the closed months are as they were sealed.

    If anything differs, it is named and the exit code is 1. Someone who can edit the store can also
    make its seals again. To detect that, give a digest that was kept in another place.

    Examples:
      historian verify
      historian verify --from 2026-01 --digest "$(cat digest.txt)"
    """
    config, first_month = load_config(config_file, storage_only=True), ""
    if start is not None:
        calendar = Calendar(config.timezone, config.day_starts)  # The seals are not trusted yet.
        start_ms = parse_time_option("--from", start, calendar, SYSTEM_CLOCK.now_ms())
        first_month = f"{calendar.day_at(start_ms):%Y-%m}"
    if digest is not None:
        digest = "".join(digest.lower().split())
        if not re.fullmatch("[0-9a-f]{64}", digest):
            raise UsageError("--digest: a digest has 64 characters, each from 0 to 9 or a to f.")
    with Reader(config.storage.path) as reader, share_done("Verifying") as show:
        verifier = Verifier(reader, config.timezone)
        found = verifier.verify(first_month, digest, show)
    for seal in found.intact:
        when = f"on {to_datetime(seal.time_ms, config.timezone):%Y-%m-%d} by {seal.actor}"
        if seal.is_reopening:
            _print(f"{seal.month} was reopened {when}: {seal.note}")
        else:
            _print(f"{seal.month} was closed {when}, and agrees with its seal:")
            print(f"  {seal.digest}")
    for sentence in (*found.notes, *found.differences):
        _print(sentence)
    sys.stdout.flush()
    if found.differences:
        differences = format_count(len(found.differences), "difference")
        raise Failure(f"Found {differences}. Compare the store with a backup before you bill.")
    if digest:
        _print("The digest that you gave is one of these seals.")
    elif not found.intact:
        say(f"No month {'from then on ' if start else ''}is closed, so nothing was checked.")


def _print(sentence: str) -> None:
    width = screen_width(sys.stdout)
    print(wrap(printable(sentence), width, "", "  ") if width else printable(sentence))
