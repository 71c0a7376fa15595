"""Waits for the work that follows a change of the past, and shows its progress and its results."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from historian.backfill.corrections import describe_correction
from historian.cli.terminal import note, share_done
from historian.config.model import Config
from historian.control.client import NotRunning, ask, is_running
from historian.control.local import perform_locally
from historian.history.billed import BilledLedger
from historian.model.calculations import PointName
from historian.model.errors import Failure
from historian.sdk.source import calculations_of
from historian.store import Reader


def left_out(config: Config) -> dict[PointName, str]:
    """Return the calculated points that depend on a broken device, each with a sentence."""
    if not config.broken_devices:
        return {}
    causes = "; ".join(f"{name}: {cause}" for name, cause in config.broken_devices.items())
    return {
        (name, point): f"{name}.{point} depends on a device that cannot be used ({causes})."
        for name, device in config.devices.items()
        for point in calculations_of(device.make_adapter())
        if (name, point) not in config.calculations
    }


@contextmanager
def changing_the_past(config: Config) -> Iterator[None]:
    """After the block, wait for the totals that it affects, and list the new corrections."""
    last_span_id = None
    with suppress(Failure), Reader(config.storage.path) as reader:  # There may be no store yet.
        last_span_id = reader.last_ids()[1] if reader.seals() else None
    yield
    if config.calculations or left_out(config) or last_span_id is not None:
        wait_for_calculations(config)
    if last_span_id is not None:
        with Reader(config.storage.path) as reader:
            ledger = BilledLedger(reader, config)
            for span in (each for name in reader.counters() for each in reader.corrections(*name)):
                if span.id > last_span_id:
                    note(describe_correction(ledger, span))


def wait_for_calculations(config: Config, start: tuple[str, str, str, int] | None = None) -> None:
    """Return when calculated points agree with their inputs. `start` begins a recalculation."""
    if (missing := left_out(config)) and not (start or is_running(config)):
        names = ", ".join(map(".".join, missing))
        note(f"{next(iter(missing.values()))} The collector will bring {names} up to date.")
    most_ms = 0
    with share_done("Calculating") as show_share:

        def show(left_ms: int) -> None:
            nonlocal most_ms
            most_ms = max(most_ms, left_ms)
            show_share(most_ms - left_ms, most_ms)

        try:
            try:
                while left_ms := ask(config, "calculate", start=start):
                    start = None
                    show(left_ms)
            except NotRunning:
                perform_locally(config, "calculate", {"start": start, "show": show})
        except KeyboardInterrupt:
            note("Ctrl-C does not cancel a calculation that has begun. Its result is recorded.")
            raise
