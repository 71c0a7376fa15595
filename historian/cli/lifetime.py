"""Commands that go on until `--for` is over, or Ctrl-C or SIGTERM ends them."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from historian.model.errors import UsageError
from historian.model.quantities import parse_duration

For = Annotated[
    str | None,
    typer.Option("--for", metavar="DURATION", help="Stop after this long, such as 30s or 2h."),
]


def seconds_of(duration: str | None) -> float | None:
    try:
        return None if duration is None else parse_duration(duration)
    except ValueError as error:
        raise UsageError(f"--for: {error}.") from None


@contextmanager
def until_stopped(seconds: float | None) -> Iterator[threading.Event]:
    """An event that is set after `seconds`, or by SIGINT or SIGTERM."""
    stopped = threading.Event()

    def on_signal(*_: object) -> None:
        # The interrupted thread may hold the event's lock.
        threading.Thread(target=stopped.set).start()

    numbers = (signal.SIGINT, signal.SIGTERM)
    before = [signal.signal(number, on_signal) for number in numbers]
    timer = threading.Timer(seconds or 0, stopped.set)
    if seconds is not None:
        timer.start()
    try:
        yield stopped
    finally:
        timer.cancel()
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)
