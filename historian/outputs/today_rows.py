"""Writes each counter's quantity of the day so far, as the report gives it, for dashboards."""

from collections.abc import Iterable

from historian.config.model import Config
from historian.history.billed import BilledLedger
from historian.history.report import add_up
from historian.model.batch import Changes
from historian.model.events import TODAY, Row
from historian.sdk.device_type import minor_counters_of

_EVERY_MS = 30_000

_Name = tuple[str, str]
"""A device and a point."""


class Today:
    """Writes a row whenever a quantity has changed. Only the newest row of a counter is valid."""

    def __init__(self) -> None:
        self._read: set[_Name] = set()
        self._due: set[_Name] = set()
        self._round = 0
        self._written: dict[_Name, tuple[int, float]] = {}

    def note(self, read: Iterable[_Name], changed: Iterable[_Name]) -> None:
        """Schedule the `read` counters for the next round, and the `changed` ones at once."""
        self._read.update(read)
        self._due.update(changed)

    def step(self, ledger: BilledLedger, config: Config, now_ms: int, changes: Changes) -> bool:
        """Update the row of one counter. Return False if no counter is due."""
        if self._read and now_ms // _EVERY_MS != self._round:
            self._round, self._due, self._read = now_ms // _EVERY_MS, self._due | self._read, set()
        if not self._due:
            return False
        device, point = name = self._due.pop()
        day = ledger.calendar.period_at("day", now_ms)
        ((_, rows),) = add_up(ledger.spans(device, point, *day), [day], "day")
        quantity = rows[-1].quantity if rows else None
        if quantity is not None and self._written.get(name) != (day[0], quantity):
            self._written[name] = (day[0], quantity)
            tags = {"device": device, "point": point}
            fields: dict[str, float | str] = {
                "quantity": quantity,
                "unit": rows[-1].unit,
                "day_ends": float(day[1]),
                "main": float(_is_main(config, device, point)),
            }
            changes.rows.append(Row(TODAY, now_ms * 10**6, tags, fields))
        return True


def _is_main(config: Config, device: str, point: str) -> bool:
    if device not in config.devices:
        return False
    return point not in minor_counters_of(config.devices[device].adapter)
