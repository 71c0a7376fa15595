"""Checks the calculated points against the other devices, and puts them in order."""

from collections.abc import Mapping
from dataclasses import replace
from graphlib import TopologicalSorter

from historian.config.model import DeviceConfig
from historian.model.calculations import Calculation, PointName
from historian.sdk.source import Source


def read_calculations(devices: Mapping[str, DeviceConfig]) -> dict[PointName, Calculation]:
    """Return the calculated points, each after the calculated points that it uses."""
    if not any(issubclass(each.adapter, Source) for each in devices.values()):
        return {}
    adapters = {name: each.make_adapter() for name, each in devices.items()}
    points = {(name, p.name): p for name, each in adapters.items() for p in each.points}
    found = {}
    for name, adapter in adapters.items():
        device = devices[name]
        for point, each in adapter.calculations.items() if isinstance(adapter, Source) else ():
            each = replace(each, device=name)
            used = {key: points[at] for key, at in each.inputs.items() if at in points}
            counters = [key for key in each.formula.names if key in used and used[key].counter]
            found[name, point] = replace(
                each,
                members=tuple(counters) if each.kind == "total" else (),
                input_units=tuple((key, used[key].unit) for key in used),
                measurement=adapter.measurement or device.adapter_name,
                interval_seconds=device.interval_seconds,
                valid=device.valid_range(point),
            )
    order = TopologicalSorter({at: each.inputs.values() for at, each in found.items()})
    return {at: found[at] for at in order.static_order() if at in found}
