"""A device as the pages show it: its state, its live values, and how they are grouped."""

import re
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

from historian.model.alarms import StandingAlarm
from historian.model.errors import UsageError
from historian.model.samples import Sample
from historian.model.status import DeviceStatus
from historian.sdk import Point
from historian.servers.web.formats import number, words
from historian.servers.web.site import Site, Snapshot

LEVELS = ("critical", "warning", "")
"""How abnormal something is, the worst first. Only the first two have a colour."""
_STATE_LEVELS = {"failed": "critical", "offline": "warning", "down": "warning"}
_NUMBERED = re.compile(r"([a-z]+)(\d{1,3})_(.+)")
_CARD_VALUES = 3
_TITLE_CHARACTERS = 40
_MATRIX_COLUMNS = range(2, 13)


@dataclass(frozen=True)
class Value:
    point: Point
    sample: Sample | None
    alarm_level: str = ""

    @property
    def name(self) -> str:
        return self.point.name

    @property
    def unit(self) -> str:
        return self.sample.unit if self.sample else self.point.unit

    @property
    def decimals(self) -> int | None:
        """How many one count is worth, where the instrument sends whole numbers."""
        point, register = self.point, self.point.register
        if register is None or not register.is_integer or point.convert:
            return None
        steps = float(point.scale), float(point.offset)
        return next((n for n in range(7) if all(round(s, n) == s for s in steps)), None)

    @property
    def text(self) -> str:
        value = self.sample.value if self.sample else None
        return "—" if value is None else self.format(value)

    def format(self, value: float) -> str:
        """Final zeros stay as far as the instrument resolves, so that the width holds still."""
        if self.point.counter:
            return number(value, max(self.decimals or 0, 3), keep=self.decimals)
        return number(value, keep=0 if self.decimals is None and value % 1 == 0 else self.decimals)

    @property
    def quality(self) -> str:
        return self.sample.quality if self.sample else "unread"


class Group(NamedTuple):
    title: str
    values: list[Value]


class Matrix(NamedTuple):
    """Points that repeat for each of several like parts, such as `path1_snr` and `path2_snr`."""

    part: str
    numbers: list[str]
    rows: dict[str, list[Value]]

    def title(self, row: str) -> str:
        """The points' description, if that differs only by naming the part."""
        said = (each.point.description for each in self.rows[row])
        texts = {re.sub(rf"(?i)^{self.part} \d+\W+", "", text) for text in said}
        text = texts.pop() if len(texts) == 1 else ""
        return text[0].upper() + text[1:] if 0 < len(text) <= _TITLE_CHARACTERS else words(row)


@dataclass(frozen=True)
class DeviceView:
    status: DeviceStatus
    label: str
    adapter: str
    alarms: list[StandingAlarm]
    values: dict[str, Value]
    """The first is the main one."""

    @property
    def name(self) -> str:
        return self.status.name

    @property
    def level(self) -> str:
        return device_level(self.status, self.alarms)

    @property
    def read_ms(self) -> int | None:
        """When the newest value was read."""
        samples = (each.sample for each in self.values.values())
        return max((s.time_ms for s in samples if s and s.value is not None), default=None)

    @property
    def counters(self) -> list[Value]:
        return [each for each in self.values.values() if each.point.counter]

    def headlines(self) -> list[Value]:
        """The main value, then those in alarm, the first total, and others with a unit."""
        values = list(self.values.values())
        measured = [each for each in values if each.unit and not each.point.counter]
        alarmed = [each for each in values if each.alarm_level]
        ranked = (*values[:1], *alarmed, *self.counters[:1], *measured, *self.counters)
        chosen = list(dict.fromkeys(each.name for each in ranked))[: 1 + _CARD_VALUES]
        return [each for each in values if each.name in chosen]

    def groups(self) -> tuple[list[Group], list[Matrix]]:
        """Every point, once."""
        matrices = _matrices(list(self.values.values()))
        placed = {each.name for m in matrices for row in m.rows.values() for each in row}
        groups: dict[str, list[Value]] = {"Measurements": [], "Totals": [], "States and ratios": []}
        for position, each in enumerate(self.values.values()):
            if each.name not in placed:
                title = "Measurements" if each.unit or not position else "States and ratios"
                groups["Totals" if each.point.counter else title].append(each)
        return [Group(title, values) for title, values in groups.items() if values], matrices


def device_level(status: DeviceStatus, alarms: list[StandingAlarm]) -> str:
    found = {_STATE_LEVELS.get(status.state, ""), "", *(alarm.severity for alarm in alarms)}
    return next(level for level in LEVELS if level in found)


def device_view(site: Site, snapshot: Snapshot, name: str) -> DeviceView:
    """A device that is not being polled has no values."""
    status, alarms = snapshot.devices[name], snapshot.alarms_of.get(name, [])
    try:
        session = site.collector.session(name)[1]
    except UsageError:
        return DeviceView(status, name, "", alarms, {})
    samples = {each.point: each for each in site.collector.latest_samples(name)}
    limits = {
        alarm.name.rpartition("_")[0]: alarm.severity
        for alarm in alarms
        if alarm.name.endswith(("_high", "_low")) and alarm.severity in LEVELS
    }
    values = {
        point.name: Value(point, samples.get(point.name), limits.get(point.name, ""))
        for point in session.adapter.points
    }
    config = session.config
    return DeviceView(status, config.label or name, config.adapter_name, alarms, values)


def _matrices(values: list[Value]) -> list[Matrix]:
    parts: dict[str, dict[str, dict[str, Value]]] = defaultdict(lambda: defaultdict(dict))
    for each in values:
        if found := _NUMBERED.fullmatch(each.name):
            parts[found[1]][found[2]][found[3]] = each
    matrices = []
    for part, members in parts.items():
        first, *rest = members.values()
        shared = [row for row in first if all(row in other for other in rest)]
        if len(members) in _MATRIX_COLUMNS and len(shared) == len(first) > 2:
            rows = {row: [member[row] for member in members.values()] for row in shared}
            matrices.append(Matrix(part, list(members), rows))
    return matrices
