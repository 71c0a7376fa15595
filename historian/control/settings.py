"""The operations behind `settings`, `write`, `sync-clock` and `sweep`."""

from typing import Any

from historian.control.calls import DeviceCall
from historian.model.errors import UsageError
from historian.model.names import suggest
from historian.sources.modbus.device.writing import Writer, Written
from historian.sources.modbus.line.worker import Steps


def settings(call: DeviceCall) -> Steps[dict[str, Any]]:
    values = yield from call.session.audit()
    return {
        "rows": [(name, value, unit) for name, (value, unit) in values.items()],
        "refused": [each.name for each in call.session.adapter.settings if each.name not in values],
    }


def write(call: DeviceCall, setting: str, value: str) -> Steps[Written]:
    yield from ()
    return Writer(call.session, call.actor).write(setting, value)


def restore(call: DeviceCall, saved: dict[str, float | str]) -> Steps[list[Written]]:
    return Writer(call.session, call.actor).restore(saved)


def sync_clock(call: DeviceCall) -> Steps[tuple[str, str]]:
    yield from ()
    return Writer(call.session, call.actor).set_clock()


def sweep(call: DeviceCall, table: str) -> Steps[dict[str, Any]]:
    device = call.session.config.name
    tables = {each.name: each for each in call.session.adapter.tables}
    if not tables:
        adapter = call.session.config.adapter_name
        raise UsageError(
            f"{device} has no tables. `historian adapters {adapter}` shows whether it can."
        )
    if table not in tables:
        raise UsageError(f'{device} has no table "{table}"; {suggest(table, tables)}')
    swept = yield from call.session.sweep(tables[table])
    return {"columns": swept.columns, "rows": swept.rows}
