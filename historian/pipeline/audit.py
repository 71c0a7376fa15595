"""Compares settings and swept tables with what the store last knew, in this run or an earlier."""

from collections.abc import Iterator, Mapping
from itertools import zip_longest
from typing import Any

from historian.model.batch import Changes
from historian.model.events import Event, Row, Severity
from historian.model.findings import SettingsRead, Sweep
from historian.model.times import DAY_MS

_Cells = dict[str, float]


class Audit:
    def __init__(self, states: Mapping[str, Any]) -> None:
        self._known = {k: v for k, v in states.items() if k.startswith(("settings/", "table/"))}

    def settings(self, read: SettingsRead, changes: Changes) -> None:
        """An event for each change; a `settings` row for each change, and otherwise one a day."""
        key, today = f"settings/{read.device}", read.time_ms // DAY_MS
        known = dict(self._known.get(key, {}))
        for name, (value, unit) in read.values.items():
            text = str(value)
            old, listed_on = known.get(name, (text, None))
            if old != text:
                changes.events.append(_changed(read, name, old, text, unit))
            if old != text or listed_on != today:
                tags = {"device": read.device, "setting": name}
                changes.rows.append(Row("settings", read.time_ms * 10**6, tags, {"value": text}))
                known[name] = [text, today]
                changes.states[key] = self._known[key] = known

    def sweep(self, sweep: Sweep, changes: Changes) -> None:
        """A `tables` row for each entry, and an event for each changed cell."""
        key = f"table/{sweep.device}/{sweep.table}"
        entries = [dict(zip(sweep.columns, row, strict=True)) for row in sweep.rows]
        for index, cells in enumerate(entries):
            tags = {"device": sweep.device, "table": sweep.table, "index": f"{index:04}"}
            changes.rows.append(Row("tables", sweep.time_ms * 10**6, tags, cells))
        changes.events += _changed_cells(sweep, self._known.get(key, entries), entries)
        changes.states[key] = self._known[key] = entries


def _changed(read: SettingsRead, name: str, old: str, new: str, unit: str) -> Event:
    message = f"{name} changed from {old} to {f'{new} {unit}'.strip()}."
    unannounced = read.actor == "instrument"
    severity: Severity = "warning" if unannounced else "info"
    return Event(
        read.time_ms, read.device, "setting", name, severity, message, old, new, read.actor
    )


def _changed_cells(sweep: Sweep, before: list[_Cells], after: list[_Cells]) -> Iterator[Event]:
    for index, (was, now) in enumerate(zip_longest(before, after, fillvalue=_Cells())):
        for column in sweep.columns:
            old, new = (f"{cells[column]:.15g}" if column in cells else "" for cells in (was, now))
            # A column that was only now configured is no change in the instrument.
            if old != new and (column in was or not was):
                message = (
                    f"{column} at index {index} of {sweep.table} changed "
                    f"from {old or 'nothing'} to {new or 'nothing'}."
                )
                place = sweep.time_ms, sweep.device
                yield Event(
                    *place, "sweep", sweep.table, "warning", message, old, new, "instrument"
                )
