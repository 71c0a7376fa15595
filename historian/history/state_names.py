"""Finds the names of codes and flags, for the key `state` in the rows of a query."""

from collections.abc import Mapping

from historian.config.model import Config, PointConfig
from historian.model.states import CODES
from historian.store import Reader

_Names = tuple[Mapping[int, str], Mapping[int, str]]


def state_names(reader: Reader, config: Config, name: str) -> dict[str, _Names]:
    """Return the states and the flags of a device's points. The user's name for a code wins."""
    if (device := config.devices.get(name)) is None:
        return {}
    names = {
        each.name: (each.states, each.flags) for each in device.points_of(device.make_adapter())
    }
    for point, (states, flags) in (CODES.read(reader, name) or {}).items():
        own = device.points.get(point, PointConfig())
        names[point] = {**dict(states), **own.states}, {**dict(flags), **own.flags}
    return {point: each for point, each in names.items() if any(each)}
