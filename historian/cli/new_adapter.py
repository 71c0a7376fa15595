"""The `new-adapter` command, which writes a plugin package for a new instrument."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from historian.cli.terminal import note
from historian.scaffold import write_package


def new_adapter(
    name: Annotated[str, typer.Argument(metavar="NAME", help="Lowercase letters, digits and _.")],
) -> None:
    """Write a plugin package for a new instrument.

    The folder historian-NAME gets a register table, a simulator and tests, which work without
    changes. Plain registers need no plugin: see 'historian adapters modbus'.

    Example:
      historian new-adapter acme
    """
    folder, python = write_package(name, Path()), shlex.quote(sys.executable)
    note(f"Wrote {folder}. Install and test it, then follow its README.md:")
    note(f"  cd {folder}\n  {python} -m pip install -e '.[test]'\n  {python} -m pytest")
