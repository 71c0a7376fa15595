"""Prints messages and progress on standard error, with control characters escaped."""

import os
import sys
import textwrap
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from historian.model.text import printable

__all__ = ["note", "printable", "progress", "screen_width", "share_done", "wrap"]


def screen_width(stream: TextIO) -> int | None:
    """Return $COLUMNS, or else the width of the terminal. Return None for a pipe or a file."""
    if os.environ.get("COLUMNS", "").isdecimal():
        return int(os.environ["COLUMNS"]) or None
    if not stream.isatty():
        return None
    with suppress(OSError):
        return os.get_terminal_size(stream.fileno()).columns or 80
    return 80


def wrap(text: str, width: int, first_indent: str = "", indent: str = "") -> str:
    """Break lines only at spaces, so that a name, a path or an option can be copied."""
    if len(first_indent) + len(text) <= width:
        return first_indent + text
    return textwrap.fill(
        text,
        width,
        initial_indent=first_indent,
        subsequent_indent=indent,
        break_long_words=False,
        break_on_hyphens=False,
    )


def note(message: str) -> None:
    """Tell the user something that is not the command's data.

    On a terminal, lines are wrapped. Indented lines are not: they are commands or columns.
    """
    width = screen_width(sys.stderr) if sys.stderr.isatty() else None
    lines = printable(message, keep="\n").split("\n")
    indent = "  " if len(lines) > 1 else ""
    if width:
        lines = [line if line.startswith(" ") else wrap(line, width, "", indent) for line in lines]
    print("\n".join(lines), file=sys.stderr)


@contextmanager
def progress(description: str, total: float | None = None) -> Iterator[Callable[[float], None]]:
    """Show a progress bar on a terminal, and remove it at the end. Yield `advance(amount)`."""
    if not sys.stderr.isatty():
        yield lambda amount: None
        return
    from rich import progress as bars
    from rich.console import Console

    with bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn() if total is None else bars.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(printable(description), total=total)
        yield lambda amount: bar.advance(task, amount)


@contextmanager
def share_done(description: str) -> Iterator[Callable[[int, int], None]]:
    """Show a progress bar for work whose total may change. Yield `show(done, total)`."""
    shown = 0.0

    def show(done: int, total: int) -> None:
        nonlocal shown
        share = done / total if total else 1.0
        advance(share - shown)
        shown = share

    with progress(description, 1.0) as advance:
        yield show
