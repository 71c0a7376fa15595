"""Prepares a device for the templates: its state, and its live values in groups."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from historian.model.alarms import ActiveAlarm
from historian.model.codes import is_status_word, state_names
from historian.model.samples import Mark, Sample
from historian.model.site import PointInfo
from historian.model.status import DeviceStatus
from historian.sdk.plant import ServerPlant
from historian.servers.web.formats import hexadecimal, number, trimmed, words
from historian.servers.web.reasons import why_absent, why_not_good
from historian.servers.web.state import Snapshot

LEVELS = ("critical", "warning", "")
"""The levels of attention, the worst first. The empty level is normal and has no colour."""
_STATE_LEVELS = {"failed": "critical", "offline": "warning", "down": "warning"}
_NUMBERED = re.compile(r"([a-z]+)(\d{1,3})_(.+)")
_CARD_VALUES = 3
_TITLE_CHARACTERS = 40
_SAME_AGE_MS = 60_000
_TYPED_DECIMALS = 6
_EXACT_BELOW = 1 << 53
_MATRIX_COLUMNS = range(2, 13)


@dataclass(frozen=True)
class Value:
    point: PointInfo
    sample: Sample | None
    alarm_level: str = ""
    mark: Mark | None = None
    """The mark in the newest poll, which may have one without a sample."""

    @property
    def name(self) -> str:
        return self.point.name

    @property
    def unit(self) -> str:
        return self.sample.unit if self.sample else self.point.unit

    @property
    def text(self) -> str:
        value = self.sample.value if self.sample else None
        if value is None:
            return "—"
        if self.point.is_manual and not self.is_code and abs(value) >= 1:
            return trimmed(value, _TYPED_DECIMALS)
        return ", ".join(self.names(value)) if self.is_code else self.format(value)

    @property
    def is_code(self) -> bool:
        """Whether the point has states, is a status word or is a boolean. It is never averaged."""
        is_word = is_status_word(self.name, self.point.unit) and not self.point.counter
        is_switch = self.point.is_boolean and not self.point.unit
        return bool(self.point.states or self.point.flags or is_word or is_switch)

    @property
    def code(self) -> str:
        """The number that `text` gives a name to. It is empty if `text` is the number itself."""
        value = self.sample.value if self.sample else None
        code = self.format(value) if self.is_code and value is not None else ""
        return "" if code == self.text else code

    def names(self, code: float) -> list[str]:
        """Return the name of a code's state, or the names of its flags, or else its number."""
        unnamed = "no flags" if self.point.flags and code == 0 else self.format(code)
        return state_names(code, self.point.states, self.point.flags) or [unnamed]

    def format(self, value: float) -> str:
        """Format a value. Zeros are kept up to the instrument's resolution, for a steady width."""
        if self.is_code and value % 1 == 0 and abs(value) < _EXACT_BELOW:
            is_word = self.point.flags or not (self.point.states or self.point.is_boolean)
            return hexadecimal(int(value)) if is_word else str(int(value))
        decimals = self.point.decimals
        if self.point.counter and not (decimals is None and 0 < abs(value) < 0.001):
            return number(value, max(decimals or 0, 3), keep=decimals)
        return number(value, keep=0 if decimals is None and value % 1 == 0 else decimals)

    @property
    def quality(self) -> str:
        return self.sample.quality if self.sample else "unread"

    @property
    def reason(self) -> str:
        """Why the value is not good or is absent, in words. It may be empty."""
        if self.sample:
            return why_not_good(self.point, self.sample)
        return why_absent(self.point, self.mark)


class Group(NamedTuple):
    title: str
    values: list[Value]


class Matrix(NamedTuple):
    """Points that repeat for each of several similar parts, such as `path1_snr` and `path2_snr`."""

    part: str
    numbers: list[str]
    rows: dict[str, list[Value]]

    def title(self, row: str) -> str:
        """Return the description that a row's points have in common, or else the row's name."""
        descriptions = (each.point.description for each in self.rows[row])
        texts = {re.sub(rf"(?i)^{self.part} \d+\W+", "", text) for text in descriptions}
        text = texts.pop() if len(texts) == 1 else ""
        return text[0].upper() + text[1:] if 0 < len(text) <= _TITLE_CHARACTERS else words(row)


@dataclass(frozen=True)
class DeviceView:
    status: DeviceStatus
    label: str
    adapter: str
    alarms: list[ActiveAlarm]
    values: dict[str, Value]
    """By the name of the point. The first is the device's main value."""

    @property
    def name(self) -> str:
        return self.status.name

    @property
    def level(self) -> str:
        return device_level(self.status, self.alarms)

    @property
    def read_ms(self) -> int | None:
        """The time at which the newest value was read."""
        samples = (each.sample for each in self.values.values())
        return max((s.time_ms for s in samples if s and s.value is not None), default=None)

    def has_own_age(self, value: Value) -> bool:
        """Return whether the device's age does not describe a value, such as a manual one."""
        if value.sample is None:
            return False
        lag_ms = (self.read_ms or 0) - value.sample.time_ms
        return bool(value.point.interval_seconds) or lag_ms > _SAME_AGE_MS

    @property
    def counters(self) -> list[Value]:
        return [each for each in self.values.values() if each.point.counter]

    def headlines(self) -> list[Value]:
        """Choose the card's values: the main one, those in alarm, a counter, those with a unit."""
        values = list(self.values.values())
        measured = [each for each in values if each.unit and not each.point.counter]
        alarmed = [each for each in values if each.alarm_level]
        states = [each for each in values if each.point.states]
        ranked = (*values[:1], *alarmed, *self.counters[:1], *measured, *self.counters, *states)
        chosen = list(dict.fromkeys(each.name for each in ranked))[: 1 + _CARD_VALUES]
        return [each for each in values if each.name in chosen]

    def groups(self) -> tuple[list[Group], list[Matrix]]:
        """Arrange the values for the device's page. Each point appears exactly once."""
        matrices = _matrices(list(self.values.values()))
        placed = {each.name for m in matrices for row in m.rows.values() for each in row}
        groups: dict[str, list[Value]] = {"Measurements": [], "Totals": [], "States and ratios": []}
        for position, each in enumerate(self.values.values()):
            if each.name not in placed:
                measured = each.unit or not (position or each.is_code)
                title = "Measurements" if measured else "States and ratios"
                groups["Totals" if each.point.counter else title].append(each)
        return [Group(title, values) for title, values in groups.items() if values], matrices


def device_level(status: DeviceStatus, alarms: list[ActiveAlarm]) -> str:
    return _worst([_STATE_LEVELS.get(status.state), *(alarm.severity for alarm in alarms)])


def device_view(plant: ServerPlant, snapshot: Snapshot, name: str) -> DeviceView:
    """Return a device with its live values. A device that is not running has no values."""
    status, alarms = snapshot.devices[name], snapshot.alarms_of.get(name, [])
    device, points = plant.site.devices.get(name), plant.points(name)
    if device is None or points is None:
        return DeviceView(status, name, "", alarms, {})
    samples = {each.point: each for each in plant.latest(name)}
    severities = {each.name: each.severity for each in alarms}
    levels = {p.name: _worst(map(severities.get, p.alarms)) for p in points if p.alarms}
    polls = plant.latest_polls(name)
    marks = {p.layout.columns[at].name: mark for p in polls for at, mark in p.marks.items()}
    values = {
        p.name: Value(p, samples.get(p.name), levels.get(p.name, ""), marks.get(p.name))
        for p in points
    }
    return DeviceView(status, device.label or name, device.adapter, alarms, values)


def _worst(levels: Iterable[str | None]) -> str:
    found = {"", *levels}
    return next(level for level in LEVELS if level in found)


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
