"""Messages and progress, on standard error. Text from outside stays text."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from historian.model.text import printable

__all__ = ["note", "printable", "progress"]


def note(message: str) -> None:
    """Tell the user something that is not the command's data."""
    print(printable(message, keep="\n"), file=sys.stderr)


@contextmanager
def progress(description: str, total: float | None = None) -> Iterator[Callable[[float], None]]:
    """A bar that vanishes at the end, on a terminal only. Yields `advance(amount)`."""
    if not sys.stderr.isatty():
        yield lambda amount: None
        return
    from rich import progress as bars
    from rich.console import Console

    with bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(printable(description), total=total)
        yield lambda amount: bar.advance(task, amount)


@contextmanager
def share_done(description: str) -> Iterator[Callable[[int, int], None]]:
    """Like `progress`, for work that learns its size as it goes. Yields `show(done, total)`."""
    shown = 0.0

    def show(done: int, total: int) -> None:
        nonlocal shown
        share = done / total if total else 1.0
        advance(share - shown)
        shown = share

    with progress(description, 1.0) as advance:
        yield show
