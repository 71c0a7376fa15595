"""The `simulate` command, which serves one simulated instrument on this computer."""

import os
from typing import Annotated

import typer

from historian.cli.lifetime import For, seconds_of
from historian.cli.terminal import note
from historian.config import plugins
from historian.config.profiles import GENERIC_ADAPTER, UnknownProfile
from historian.model import names
from historian.model.errors import Failure, UsageError
from historian.service import Signals
from historian.testing import SimulatedLine
from historian.testing.example import Example, bus_toml
from historian.testing.rehearsal import BUS, Rehearsal, rehearsal_of


def simulate(
    name: Annotated[
        str,
        typer.Argument(
            metavar="NAME", help="An adapter, a profile, a profile file or a configuration file."
        ),
    ],
    profile: Annotated[
        str | None, typer.Option(metavar="NAME", help="A profile, for the adapter modbus.")
    ] = None,
    tcp: Annotated[
        int | None,
        typer.Option(
            metavar="PORT",
            min=0,
            max=65535,
            help="Serve Modbus TCP on this port of 127.0.0.1 instead; 0 picks a free one.",
        ),
    ] = None,
    duration: For = None,
) -> None:
    """Serve a simulated instrument on a pseudo-serial port, and print the configuration for it.

    'historian adapters' and 'historian profiles' list the names. Of a configuration file, it serves
    the devices that have the adapter modbus.

    Example:
      historian simulate modbus > historian.toml
      historian run    # in another terminal
    """
    seconds = seconds_of(duration)
    rehearsal = _rehearsal(name, profile, over_tcp=tcp is not None)
    if rehearsal.left_out:
        note(f"These devices are not simulated: {', '.join(rehearsal.left_out)}.")
    line = SimulatedLine(rehearsal.simulators, "pty" if tcp is None else "tcp", tcp_port=tcp or 0)
    with Signals(reloads=False) as signals:
        try:
            line.plug()
        except OSError as error:
            place = "a pseudo-serial port" if tcp is None else f"port {tcp}"
            cause = os.strerror(error.errno or 0).lower()
            raise Failure(f"cannot serve on {place}: {cause}; try --tcp 0") from None
        with line:
            print('site = "simulated"', bus_toml(BUS, line.port, rehearsal.toml), sep="\n\n")
            print(rehearsal.toml, end="", flush=True)
            note(f"Simulating {profile or name} on {line.port}. Ctrl-C stops it.")
            for _ in signals.ticks(seconds):
                pass


def _rehearsal(name: str, profile: str | None, *, over_tcp: bool) -> Rehearsal:
    adapters = plugins.adapter_names()
    if profile is not None:
        if name != GENERIC_ADAPTER:
            raise UsageError(f"--profile is only for the adapter {GENERIC_ADAPTER}.")
        return rehearsal_of(profile)
    if name not in adapters:
        if name in plugins.device_type_names():
            raise UsageError(
                f"the adapter {name} has no instrument to simulate; `historian adapters {name}` "
                "shows how to configure it"
            )
        try:
            return rehearsal_of(name)
        except UnknownProfile as error:
            meant = names.nearest(name, adapters) or error.meant
            remedy = "`historian adapters` and `historian profiles` list the names"
            remedy = f'did you mean "{meant}"?' if meant else remedy
            raise UsageError(f'there is no adapter, profile or file "{name}"; {remedy}') from None
    example = Example.of(plugins.load_adapter(name))
    framing = {"framing": "rtu"} if over_tcp and "framing" in example.table else {}
    return Rehearsal([example.simulator()], example.toml(example.name, **framing))
