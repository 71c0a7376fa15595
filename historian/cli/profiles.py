"""The `profiles` command, which lists the installed profiles or prints one of them."""

import io
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from historian.cli.options import RowFormat
from historian.cli.rows import Format, print_rows
from historian.cli.terminal import note
from historian.config.identification import signatures
from historian.config.instruments import profile_instrument
from historian.config.profiles import InstalledProfiles, find_profile, load_profile
from historian.model.errors import Failure
from historian.model.text import printable

_POINT_KEYS = ("kind", "name", "unit", "description")


def profiles(
    name: Annotated[
        str | None, typer.Argument(metavar="NAME", help="A profile to print as TOML.")
    ] = None,
    format: RowFormat = Format.TABLE,
) -> None:
    """List the profiles, which are ready register tables of instruments, or print one.

    To use one, give the device a key such as profile = "VENDOR/MODEL". To change one, save it as a
    file and name that file instead. With NAME, the formats csv and jsonl list its points.

    Example:
      historian profiles
      historian profiles VENDOR/MODEL > meter.toml
    """
    installed = InstalledProfiles()
    if name is None:
        rows = [_row(installed, each) for each in installed.names()]
        keys = ("name", "description", "package", "recognised")
        print_rows(keys, rows, format, empty="No profile is installed.", spare=keys[2:])
        for fault in installed.faults:
            note(f"Warning: {fault}.")
        return
    # The installed one comes first, because the shell may have just emptied a file of this name.
    profile = load_profile(name, installed.find(name) or find_profile(name, Path()))
    if format is Format.TABLE:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")  # TOML is always UTF-8, whatever the locale.
        for line in profile.top.file.text.rstrip("\n").split("\n"):
            print("\t".join(map(printable, line.split("\t"))))
        return
    adapter = profile_instrument(profile).adapter
    rows = [
        ("counter" if each.counter else "point", each.name, each.unit, each.description)
        for each in adapter.points
    ]
    rows += [("setting", each.name, each.unit, each.description) for each in adapter.settings]
    print_rows(_POINT_KEYS, rows, format)


def _row(installed: InstalledProfiles, name: str) -> tuple[Any, ...]:
    file = None
    try:
        file = installed.find(name)
        assert file
        profile = load_profile(name, file)
        return name, profile.table.description, file.package, bool(signatures(profile))
    except Failure as error:
        return name, f"Broken: {error}", file.package if file else None, False
