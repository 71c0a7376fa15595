"""Looks up the points that formulas and statements name, and says how to correct a wrong name."""

import re
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import islice

from historian.config.devices import DeviceEntry
from historian.config.model import named_points
from historian.model.calculations import PointName
from historian.model.formulas import parse_formula
from historian.model.names import MAX_NAME_LENGTH, suggest
from historian.sdk import Point, Setting

_MAX_NAMED = 3
"""The most unknown names in one message."""


class KnownPoints:
    """The declared points of all devices in a file, also of the disabled ones."""

    def __init__(self, entries: Mapping[str, DeviceEntry | None]) -> None:
        self._instruments = {name: entry and entry.instrument for name, entry in entries.items()}
        self._points = cache(self._find_points)

    def get(self, name: PointName) -> Point | None:
        return self._points(name[0]).get(name[1])

    def has_fixed_unit(self, name: PointName) -> bool:
        """Return False if a setting of the instrument can change the unit of the point."""
        return not any(name[1] in setting.scales for setting in self._settings(name[0]))

    def point_fault(self, name: PointName) -> str:
        """Return why a device has no such point, or "" if it has or if that cannot be known."""
        return self._name_fault(".".join(name), name, [], "use a point")

    def formula_fault(self, text: str, device: str) -> str:
        """Return the mistakes in the grammar or the names of a formula on `device`, or ""."""
        if name := self._name_with_hyphen(text):
            return f"the - in {name} would be read as a minus; write `{name}`, in backticks"
        try:
            names = parse_formula(text).names
        except ValueError as error:
            return str(error)
        points = [
            (owner or device, point) for owner, _, point in (n.rpartition(".") for n in names)
        ]
        faults = (
            self._name_fault(name, at, points, "write its value as a number")
            for name, at in zip(names, points, strict=True)
        )
        return ". Also, ".join(islice(filter(None, faults), _MAX_NAMED)).replace("?.", "?")

    def _find_points(self, device: str) -> dict[str, Point]:
        instrument = self._instruments.get(device)
        points = named_points(instrument.adapter, instrument.points) if instrument else ()
        return {point.name: point for point in points}

    def _settings(self, device: str) -> Sequence[Setting]:
        instrument = self._instruments.get(device)
        return instrument.adapter.settings if instrument else ()

    def _name_with_hyphen(self, text: str) -> str:
        """Return a device whose name has a - and is used without backticks, or ""."""
        for word in re.findall(r"(?<![\w-])([\w-]+)\.(?!\d)", re.sub("`[^`]*`", " ", text)):
            parts = word.split("-")[-MAX_NAME_LENGTH:]
            for start in range(len(parts) - 1):
                if (name := "-".join(parts[start:])) in self._instruments:
                    return name
        return ""

    def _name_fault(
        self, typed: str, name: PointName, others: list[PointName], setting_remedy: str
    ) -> str:
        device, point = name
        if device not in self._instruments:
            return f'there is no device "{device}"; {suggest(device, self._instruments)}'
        points = self._points(device)
        if point in points or not self._instruments[device]:
            return ""
        if any(setting.name == point for setting in self._settings(device)):
            return f"{typed} is a setting, and has no samples; {setting_remedy}"
        counter = points.get(point.removesuffix("_delta"))
        if counter and counter.counter:
            return (
                f"{typed} cannot be used; write {typed.removesuffix('_delta')} in a total, where a "
                "counter stands for its consumption"
            )
        remedy = "" if "." in typed else self._advice_on_bare_name(typed, others)
        return f'{device} has no point "{point}"; {remedy or suggest(point, points)}'

    def _advice_on_bare_name(self, typed: str, others: list[PointName]) -> str:
        """Return advice if a name without a device is a state, a device or another's point."""
        for other in filter(None, map(self.get, others)):
            for code, state in other.states.items():
                if state == typed:
                    return f"for the state of {other.name}, write its code {code}"
        if typed in self._instruments:
            return f"for a point of the device {typed}, write {typed}.POINT"
        owners = (device for device in self._instruments if typed in self._points(device))
        return f'did you mean "{owner}.{typed}"?' if (owner := next(owners, "")) else ""
