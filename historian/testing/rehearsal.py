"""Makes the simulators for a profile or a configuration file, and a configuration that reads them.

That configuration has no outputs. If it is made from a site's own file, it also has a separate
store, so that simulated values cannot mix with real ones.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, cast

import tomlkit

from historian.config import document, toml_text
from historian.config.instruments import profile_instrument
from historian.config.load import load_config
from historian.config.problems import SourceText
from historian.config.profiles import (
    GENERIC_ADAPTER,
    Profile,
    ProfileFile,
    find_profile,
    load_profile,
)
from historian.files.textfile import read_text
from historian.model.errors import UsageError
from historian.model.text import UNPRINTABLE
from historian.sdk import Adapter
from historian.testing.simulator import Simulator
from historian.testing.table_simulator import TableSimulator

BUS = "line1"
_ADDRESSES = range(1, 248)


@dataclass
class Rehearsal:
    simulators: list[Simulator] = field(default_factory=list)
    toml: str = ""
    """The tables of the configuration, apart from the site and the bus."""
    left_out: list[str] = field(default_factory=list)
    """The devices of the configuration that are not simulated."""


def rehearsal_of(name: str) -> Rehearsal:
    """Return the rehearsal of an installed profile, a profile file or a configuration file."""
    file = find_profile(name, Path())
    text = SourceText(str(file.path), read_text(file.path, document.MAX_FILE_BYTES))
    tables = document.parse_toml(text)
    if "devices" in tables:
        return _of_configuration(file, tables["devices"])
    profile = load_profile(name, file)
    instrument = profile_instrument(profile)
    simulator = TableSimulator(cast(Adapter, instrument.adapter), instrument.points, profile)
    keys = {"adapter": GENERIC_ADAPTER, "profile": _reference(profile), "bus": BUS, "address": 1}
    return Rehearsal([simulator], toml_text.table("devices.meter", keys | {"interval": "1s"}))


def _of_configuration(file: ProfileFile, tables: dict[str, Any]) -> Rehearsal:
    config = load_config(file.path, storage_only=True)
    rehearsal, devices = Rehearsal(), {}
    free = list(_ADDRESSES)
    for name, table in tables.items():
        device = config.modbus_devices.get(name)
        if not (device and device.adapter_name == GENERIC_ADAPTER and free):
            rehearsal.left_out.append(name)
            continue
        # All devices share one line, so devices from different buses may need another address.
        address = device.address if device.address in free else free[-1]
        free.remove(address)
        keys = {key: table[key] for key in table if key != "framing"}
        profile = None
        if wanted := table.get("profile"):
            profile = load_profile(wanted, find_profile(wanted, config.path.parent))
            keys["profile"] = _reference(profile)
        devices[name] = keys | {"bus": BUS, "address": address}
        adapter = device.make_adapter()
        rehearsal.simulators.append(
            TableSimulator(adapter, device.points, profile, address=address)
        )
    if not devices:
        raise UsageError(
            f'{file.path} has no device with adapter = "{GENERIC_ADAPTER}". '
            "For another adapter, give its name in place of the file."
        )
    text = tomlkit.dumps({"storage": {"path": "simulated-data"}, "devices": devices})
    rehearsal.toml = UNPRINTABLE.sub(_escape, text)
    return rehearsal


def _escape(found: re.Match[str]) -> str:
    return found[0] if found[0] == "\n" else f"\\u{ord(found[0]):04X}"


def _reference(profile: Profile) -> str:
    """Return the value of `profile` that means this profile in a configuration in any folder."""
    return profile.name if profile.file.package else str(profile.file.path.absolute())
