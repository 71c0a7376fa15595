"""Makes the rows that need the running collector: points, latest values, alarms and status."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

from historian.model.codes import state_text
from historian.model.errors import UsageError
from historian.model.names import suggest
from historian.model.queries import SAMPLE_KEYS, Rows
from historian.model.samples import NOT_APPLICABLE, Sample
from historian.model.site import PointInfo
from historian.model.status_rows import KEYS, TIME_KEYS, running_rows
from historian.sdk.plant import ServerPlant
from historian.servers.web.api.arguments import Asked

POINT_KEYS = (
    "device",
    "point",
    "unit",
    "description",
    "counter",
    "low",
    "high",
    "low_low",
    "high_high",
)
NO_SAMPLE = "no_sample"
"""The reason for a point that has not been read or entered yet."""


def points(plant: ServerPlant, asked: Asked) -> Rows[Any]:
    cells = (
        (device, each.name, *(getattr(each, key) for key in POINT_KEYS[2:]))
        for device, each in _chosen_points(plant, asked["device"], ())
    )
    return _rows(POINT_KEYS, cells)


def latest(plant: ServerPlant, asked: Asked) -> Rows[Any]:
    """Return one row for each point, also for a point that has no sample."""

    @cache
    def samples(device: str) -> dict[str, Sample]:
        return {each.point: each for each in plant.latest(device)}

    def cells(device: str, point: PointInfo) -> Sequence[Any]:
        if sample := samples(device).get(point.name):
            return (*sample, state_text(sample.value, point.states, point.flags))
        return (
            None,
            device,
            point.name,
            None,
            point.unit,
            "bad",
            _why_none(plant, device, point),
            "",
        )

    chosen = _chosen_points(plant, asked["device"], asked["point"])
    return _rows(SAMPLE_KEYS, (cells(*each) for each in chosen))


def alarms(plant: ServerPlant, _: Asked) -> Rows[Any]:
    with plant.history() as history:
        rows = history.alarms()
    return replace(_rows(rows.keys, rows.cells()), times=rows.times)


def status(plant: ServerPlant, _: Asked) -> Rows[Any]:
    rows = running_rows(plant.site, plant.status())
    return replace(_rows(KEYS, ([row.get(key) for key in KEYS] for row in rows)), times=TIME_KEYS)


def _rows(keys: Sequence[str], cells: Iterable[Sequence[Any]]) -> Rows[Any]:
    return Rows(keys, cells, tuple, str)


def _why_none(plant: ServerPlant, device: str, point: PointInfo) -> str:
    marks = (
        poll.marks.get(poll.layout.index.get(point.name, -1)) for poll in plant.latest_polls(device)
    )
    return NOT_APPLICABLE.reason if NOT_APPLICABLE in marks else NO_SAMPLE


def _chosen_points(
    plant: ServerPlant, device: str | None, names: Sequence[str]
) -> Iterator[tuple[str, PointInfo]]:
    """Yield the named points, or else those of the device, or else all. Each has its device."""

    @cache
    def points_of(device: str) -> dict[str, PointInfo]:
        if device not in plant.site.devices:
            remedy = suggest(device, plant.site.devices)
            raise UsageError(f'The collector runs no device "{device}"; {remedy}')
        return {each.name: each for each in plant.points(device) or ()}

    for name in dict.fromkeys(names):
        owner, _, point = name.partition(".")
        if point not in points_of(owner):
            raise UsageError(f'{owner} has no point "{point}"; {suggest(point, points_of(owner))}')
        yield owner, points_of(owner)[point]
    if not names:
        for owner in [device] if device else plant.site.devices:
            yield from ((owner, each) for each in points_of(owner).values())
