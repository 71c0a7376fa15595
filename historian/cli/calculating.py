"""Waits for calculated points to be worked out, and shows the progress."""

from historian.cli.terminal import note, share_done
from historian.config.model import Config
from historian.control.client import NotRunning, ask
from historian.control.local import perform_locally


def wait_for_calculations(config: Config, start: tuple[str, str, str, int] | None = None) -> None:
    """Return when calculated points agree with their inputs. `start` begins a recalculation."""
    if not config.calculations:
        return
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
