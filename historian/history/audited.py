"""Reads a device's settings and tables as they were last stored. It never asks the instrument.

A setting is withheld if its name is that of a password.
"""

from historian.config.model import Config
from historian.model.audits import Audited, AuditedSetting, SweptTable
from historian.model.names import is_password_name
from historian.model.states import AUDITED, SETTINGS, SWEPT_MS, TABLE
from historian.sdk import Adapter, Setting
from historian.store import Reader


def audited(reader: Reader, config: Config, device: str) -> Audited:
    """Return the settings in the order in which the adapter declares them, and the tables."""
    values, reads = SETTINGS.read(reader, device) or {}, AUDITED.read(reader, device) or {}
    declared = _declared(config, device) if values else {}
    withheld = frozenset(filter(is_password_name, values))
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
    return Audited(settings, withheld, tables)


def _declared(config: Config, device: str) -> dict[str, Setting]:
    """Return the settings that a device can have."""
    adapter = config.devices[device].make_adapter() if device in config.devices else None
    if not isinstance(adapter, Adapter):
        return {}
    return {each.name: each for each in (*type(adapter).settings, *adapter.settings)}
