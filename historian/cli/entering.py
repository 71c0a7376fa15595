"""The command `enter`, which stores a manual value or corrects one."""

from typing import Annotated

import typer

from historian.cli.calculating import changing_the_past
from historian.cli.options import DEFAULT_CONFIG, ConfigFile, DeviceName, live_device
from historian.cli.terminal import note as say
from historian.control.client import perform


def enter(
    device: DeviceName,
    point: Annotated[str, typer.Argument(metavar="POINT", help="One of the device's points.")],
    value: Annotated[
        str,
        typer.Argument(
            metavar="VALUE", help="A number such as 11.2 or 11,2, or the name of a state."
        ),
    ],
    at: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="The time of the value. Default: now, or with --correct the time of the newest "
            "manual value.",
        ),
    ] = None,
    note: Annotated[str, typer.Option(metavar="TEXT", help="The reason, for the event log.")] = "",
    correct: Annotated[
        bool, typer.Option("--correct", help="Replace a manual or an imported value.")
    ] = False,
    config_file: ConfigFile = DEFAULT_CONFIG,
) -> None:
    """Enter a manual value, such as a laboratory result or the reading of a meter.

    The event log records the value, your name and the note. After a correction, it also has the
    old value. A collector does not have to be running.

    Examples:
      historian enter lab calorific_value 11,2 --note "Certificate 114"
      historian enter lab well 48210 --at 2026-03-01T08:00
      historian enter lab well 48120 --at 2026-03-01T08:00 --correct
    """
    typed = {"value": value, "at": at, "note": note, "correct": correct}
    config = live_device(config_file, device)
    with changing_the_past(config):
        for sentence in perform(config, "enter", device=device, point=point, **typed):
            say(sentence)
