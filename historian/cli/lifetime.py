"""The `--for` option of the commands that run until they are stopped."""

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
