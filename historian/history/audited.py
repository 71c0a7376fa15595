"""Reads a device's settings and tables as they were last stored. It never asks the instrument.

A setting is withheld if its name is that of a password, or if its adapter locks its register.
"""

from collections.abc import Sequence

from historian.config.model import Config
from historian.model.audits import Audited, AuditedSetting, SweptTable
from historian.model.names import is_password_name
from historian.model.states import AUDITED, SETTINGS, SWEPT_MS, TABLE
from historian.sdk import Adapter, Register, Setting
from historian.store import Reader


def audited(reader: Reader, config: Config, device: str) -> Audited:
    """Return the settings in the order in which the adapter declares them, and the tables."""
    values, reads = SETTINGS.read(reader, device) or {}, AUDITED.read(reader, device) or {}
    declared, locked = _declared(config, device) if values else ({}, ())
    withheld = {name for name in values if is_password_name(name)}
    withheld |= {name for name, each in declared.items() if _is_among(each.register, locked)}
    settings = []
    for name in dict.fromkeys([*declared, *values]):
        if name in values and name not in withheld:
            read_ms, unit = reads.get(name, (None, ""))
            description = declared[name].description if name in declared else ""
            settings.append(AuditedSetting(name, values[name][0], unit, description, read_ms))
    tables = [
        SweptTable(name, rows, SWEPT_MS.read(reader, device, name))
        for (_, name), rows in TABLE.entries(reader.states(TABLE.key(device, ""))).items()
    ]
    return Audited(settings, frozenset(withheld & values.keys()), tables)


def _declared(config: Config, device: str) -> tuple[dict[str, Setting], Sequence[Register]]:
    """Return the settings that a device can have, and the registers that its adapter locks."""
    adapter = config.devices[device].make_adapter() if device in config.devices else None
    if not isinstance(adapter, Adapter):
        return {}, ()
    settings = (*type(adapter).settings, *adapter.settings)
    return {each.name: each for each in settings}, adapter.never_write


def _is_among(register: Register, locked: Sequence[Register]) -> bool:
    return any((each.table, each.address) == (register.table, register.address) for each in locked)
