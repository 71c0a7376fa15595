"""The `init` command, which writes a first configuration and never overwrites a file."""

import os
import shlex
from importlib.resources import files
from pathlib import Path
from zoneinfo import available_timezones

from historian import host
from historian.cli.options import DEFAULT_CONFIG, ConfigFile
from historian.cli.terminal import note
from historian.model.errors import UsageError


def init(file: ConfigFile = DEFAULT_CONFIG) -> None:
    """Write a commented configuration to start from. An existing file is never overwritten.

    Example:
      historian init -c plant.toml
    """
    text = files("historian.config").joinpath("starter.toml").read_text(encoding="utf-8")
    text = text.replace('timezone = "UTC"', f'timezone = "{_host_zone()}"')
    host.make_folders(file.parent)
    try:
        # Other users must not read the file, because a token may be added to it.
        host.create_private(file, 0o640)
    except FileExistsError:
        raise UsageError(f"{file} exists and is left as it is; name another with -c") from None
    file.write_text(text, encoding="utf-8")
    option = "" if file == DEFAULT_CONFIG else f" -c {shlex.quote(str(file))}"
    note(f"Wrote {file}. Set the port and describe your instruments in it, then:")
    note(f"  historian check{option}\n  historian run{option}")


def _host_zone() -> str:
    linked = str(Path("/etc/localtime").resolve()).partition("/zoneinfo/")[2]
    zone = os.environ.get("TZ", linked).removeprefix(":").replace("Etc/UTC", "UTC")
    return zone if zone in available_timezones() else "UTC"
