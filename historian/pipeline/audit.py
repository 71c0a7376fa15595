"""Records the changes of an instrument's settings and tables.

Each value is compared with the last saved one. A change is therefore also found if it was made
while the collector was stopped.
"""

from collections.abc import Container, Iterator
from itertools import zip_longest

from historian.model.audits import without_password
from historian.model.batch import Changes
from historian.model.events import LAST_SWEEPS, SWEPT_FIELD, Event, Row, Severity
from historian.model.messages import SettingsRead, Sweep
from historian.model.states import AUDITED, SETTINGS, SWEPT_MS, TABLE, States
from historian.model.times import DAY_MS

_Cells = dict[str, float]


class Audit:
    def __init__(self, states: States) -> None:
        self._settings = {device: each for (device,), each in SETTINGS.entries(states).items()}
        self._reads = {device: each for (device,), each in AUDITED.entries(states).items()}
        self._tables, self._swept_ms = TABLE.entries(states), SWEPT_MS.entries(states)

    def settings(self, read: SettingsRead, changes: Changes) -> None:
        """Add an event and a `settings` row for each change. Other settings get one row a day."""
        today = read.time_ms // DAY_MS
        reads = {name: [read.time_ms, setting.unit] for name, setting in read.values.items()}
        if reads:
            self._reads[read.device] = self._reads.get(read.device, {}) | reads
            AUDITED.save(changes, self._reads[read.device], read.device)
        known = dict(self._settings.get(read.device, {}))
        for name, setting in read.values.items():
            text = str(setting.value)
            old, listed_on = known.get(name, (text, None))
            if old != text:
                changes.events.append(without_password(_changed(read, name, old, text)))
            if old != text or listed_on != today:
                tags = {"device": read.device, "setting": name}
                changes.rows.append(Row("settings", read.time_ms * 10**6, tags, {"value": text}))
                known[name] = [text, today]
                self._settings[read.device] = known
                SETTINGS.save(changes, known, read.device)

    def sweep(self, sweep: Sweep, changes: Changes) -> None:
        """Add a `tables` row for each entry of the table, and an event for each changed cell."""
        name = sweep.device, sweep.table
        entries = [dict(zip(sweep.columns, row, strict=True)) for row in sweep.rows]
        changes.rows += _table_rows("tables", name, sweep.time_ms, entries, {})
        if self._tables.get(name) != entries:
            swept = {SWEPT_FIELD: float(sweep.time_ms)}
            changes.rows += _table_rows(LAST_SWEEPS, name, sweep.time_ms, entries, swept)
        changes.events += _changed_cells(sweep, self._tables.get(name, entries), entries)
        self._tables[name], self._swept_ms[name] = entries, sweep.time_ms
        TABLE.save(changes, entries, *name)
        SWEPT_MS.save(changes, sweep.time_ms, *name)

    def repeat_tables(self, devices: Container[str], now_ms: int, changes: Changes) -> None:
        """Write the last sweep of each table again, with the time of that sweep in a field."""
        for name, entries in self._tables.items():
            if name[0] in devices:
                swept_ms = self._swept_ms.get(name)  # Stores of format 1 do not have this time.
                swept = {} if swept_ms is None else {SWEPT_FIELD: float(swept_ms)}
                changes.rows += _table_rows(LAST_SWEEPS, name, now_ms, entries, swept)


def _table_rows(
    measurement: str, name: tuple[str, str], time_ms: int, entries: list[_Cells], more: _Cells
) -> Iterator[Row]:
    device, table = name
    for index, cells in enumerate(entries):
        tags = {"device": device, "table": table, "index": f"{index:04}"}
        yield Row(measurement, time_ms * 10**6, tags, more | cells)


def _changed(read: SettingsRead, name: str, old: str, new: str) -> Event:
    setting = read.values[name]
    shown = f"{new} {setting.unit}".strip() or "nothing"
    message = f"{name} changed from {old or 'nothing'} to {shown}."
    is_unexpected = read.actor == "instrument" and not setting.is_expected_to_change
    severity: Severity = "warning" if is_unexpected else "info"
    return Event(
        read.time_ms, read.device, "setting", name, severity, message, old, new, read.actor
    )


def _changed_cells(sweep: Sweep, before: list[_Cells], after: list[_Cells]) -> Iterator[Event]:
    for index, (was, now) in enumerate(zip_longest(before, after, fillvalue=_Cells())):
        for column in sweep.columns:
            old, new = (f"{cells[column]:.15g}" if column in cells else "" for cells in (was, now))
            # A column that is new in the configuration is not a change in the instrument.
            if old != new and (column in was or not was):
                message = (
                    f"{column} at index {index} of {sweep.table} changed "
                    f"from {old or 'nothing'} to {new or 'nothing'}."
                )
                place = sweep.time_ms, sweep.device
                yield Event(
                    *place, "sweep", sweep.table, "warning", message, old, new, "instrument"
                )
