"""Holds the points that were found in a register list, and writes them as a profile.

Every point gets a valid and unique name. Its original name is kept as its description.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from historian.config import toml_text
from historian.modbus.codec import Order, Register, TableName
from historian.model.errors import UsageError
from historian.model.names import MAX_NAME_LENGTH, field_fault, is_password_name
from historian.model.units import tidy_unit

_MAX_DESCRIPTION = 500
_SUFFIX_ROOM = 14
_SPELT_OUT = str.maketrans({"ß": "ss", "ø": "o", "Ø": "O", "æ": "ae", "ł": "l", "µ": "u"})


class SkipRow(Exception):
    """A row gives no point. The message is the reason."""


@dataclass(frozen=True)
class Entry:
    name: str
    register: Register
    order: Order | None = None
    """If this is None, the device's own `order` applies."""
    scale: float = 1
    offset: float = 0
    unit: str = ""
    device: str = ""
    """The device that the point belongs to, if the file describes several."""
    exponent: int | None = None
    """The address of a register that holds a power of ten, by which the value is multiplied."""
    invalid: int | None = None
    counter: bool = False
    states: tuple[tuple[int, str], ...] = ()


@dataclass
class Imported:
    entries: list[Entry] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    """The skipped rows, each with its line and reason."""
    assumed: list[str] = field(default_factory=list)
    """The assumptions that were made where the file is not explicit."""
    usage: dict[str, str] = field(default_factory=dict)
    """For each device, the configuration that uses its profile, if the file gives it."""

    def assume(self, text: str) -> None:
        if text not in self.assumed:
            self.assumed.append(text)

    def choose(self, device: str | None, file_name: str) -> None:
        """Keep only one device's entries, because a profile describes one device."""
        counts = Counter(entry.device for entry in self.entries)
        if device in counts:
            self.entries = [entry for entry in self.entries if entry.device == device]
        elif device is not None and set(counts) == {""}:
            raise UsageError(f"{file_name} names no devices; leave out --device.")
        elif device is not None or len(counts) > 1:
            choices = "".join(
                f"\n  --device {name or repr(name)}  ({count} points)"
                for name, count in counts.most_common(50)
            )
            raise UsageError(f"A profile is for one device. Choose from {file_name}:{choices}")


def entry_register(address: int, type: Any, table: TableName, **rest: Any) -> Register:
    try:
        return Register(address, type, table=table, **rest)
    except ValueError as error:
        raise SkipRow(str(error)) from None


def byte_register(address: int, name: str, table: TableName, is_high: bool = False) -> Register:
    """Return one byte of a register. `name` is `int8` or `uint8`."""
    return entry_register(address, name.replace("8", "16"), table, bit=8 * is_high, bit_count=8)


def refuse_secret(name: str) -> None:
    if is_password_name(_words(name)):
        raise SkipRow("it is a password, which would be stored and shown like any other value")


def usage_text(bus: Mapping[str, Any], device: Mapping[str, Any]) -> str:
    """Return the configuration that uses a profile, with these keys of its bus and its device."""
    device = {"adapter": "modbus", "bus": "line1", "profile": "meter.toml", **device}
    tables = toml_text.table("buses.line1", bus), toml_text.table("devices.meter", device)
    return "Saved as meter.toml, it is used by this configuration:\n\n" + "\n".join(tables)


def profile_text(imported: Imported, file_name: str) -> str:
    usage = imported.usage.get(imported.entries[0].device, "").splitlines()
    head = [f"Imported from {file_name}. Registers count from 0, as on the wire.", *usage]
    parts = ["".join(toml_text.comment(line).rstrip() + "\n" for line in head)]
    taken: set[str] = set()
    for entry in imported.entries:
        parts.append(toml_text.table(f"points.{_free_name(entry, taken)}", _keys(entry)))
    return "\n".join(parts)


def _words(text: str) -> str:
    plain = unicodedata.normalize("NFKD", text[:200].translate(_SPELT_OUT))
    plain = "".join(char for char in plain if not unicodedata.combining(char))
    # Splits ReturnAirCO2 and ESMMode, but neither kWh nor pH.
    plain = re.sub(r"(?<=[a-z0-9]{2})(?=[A-Z])|(?<=[A-Z0-9])(?=[A-Z][a-z]{2})", "_", plain)
    return "_".join(re.findall(r"[a-z0-9]+", plain.lower()))


def _free_name(entry: Entry, taken: set[str]) -> str:
    address = entry.register.address
    stem = _words(entry.name) or f"register_{address}"
    stem = (stem if stem[0].isalpha() else f"p_{stem}")[: MAX_NAME_LENGTH - _SUFFIX_ROOM]
    stem = stem.rstrip("_")
    name = stem = f"{stem}_value" if field_fault(stem) else stem
    if name in taken:
        name = f"{stem}_{address}"[:MAX_NAME_LENGTH]
    if name in taken:
        name = f"{stem[: MAX_NAME_LENGTH - _SUFFIX_ROOM]}_{address}_{len(taken)}"
    taken.add(name)
    return name


def _keys(entry: Entry) -> dict[str, Any]:
    register = entry.register
    is_text = register.type == "text"
    order_matters = register.bits > 16 or entry.order in ("BADC", "DCBA")
    lowest, is_range = register.bit or 0, register.bit_count > 1
    return {
        "register": register.address,
        "table": register.table,
        "type": None if register.is_coil else register.type,
        "order": entry.order if order_matters and not register.is_coil else None,
        "bit": None if is_range else register.bit,
        "bits": f"{lowest}-{lowest + register.bit_count - 1}" if is_range else None,
        "length": register.length if is_text else None,
        "setting": is_text or None,
        "scale": None if entry.scale == 1 else entry.scale,
        "exponent_register": entry.exponent,
        "offset": entry.offset or None,
        "invalid": None if entry.invalid is None else [entry.invalid],
        "counter": entry.counter or None,
        "unit": tidy_unit(entry.unit) or None,
        "description": entry.name[:_MAX_DESCRIPTION] or None,
        **{f"states.{code}": name for code, name in entry.states},
    }
