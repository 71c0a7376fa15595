"""One device's dashboard. A layout picks points by pattern, and whatever it leaves is added."""

import re
from collections.abc import Callable, Sequence

from . import panels, records, values
from .board import Board, device_uid, one_device
from .panels import Panel
from .plant import Device, Plant, Signal


class Page(Board):
    """Each method that takes a pattern gives no panel if the device has no such point."""

    def __init__(self, plant: Plant, alike: Sequence[Device]) -> None:
        self.plant, self.device = plant, alike[0]
        self._drawn: set[Signal] = set()
        first, others = self.device, len(alike) - 1
        title = first.name if first.label == first.name else f"{first.label} ({first.name})"
        title = f"{first.adapter}: {title}" + (f" and {others} more" if others else "")
        devices = one_device([device.name for device in alike])
        super().__init__(plant, device_uid(plant.site, first), title, devices, since="6h")

    def find(self, pattern: str) -> list[Signal]:
        return [signal for signal in self.device.signals if re.fullmatch(pattern, signal.name)]

    def present(self, pattern: str) -> list[Panel]:
        """A counter's reading needs no trend beside it."""
        signals = self.find(pattern)
        self._drawn.update(signal for signal in signals if signal.counter)
        return [values.present(self.device, signal) for signal in signals]

    def today(self, pattern: str) -> list[Panel]:
        counters = [signal for signal in self.find(pattern) if signal.counter]
        return [values.today(self.plant, counter) for counter in counters]

    def trends(
        self, pattern: str, title: str = "", description: str = "", setpoints: str = ""
    ) -> list[Panel]:
        """One panel for each unit. `setpoints` is a pattern for settings to draw beside them."""
        names = [name for name in self.device.settings if re.fullmatch(setpoints, name)]
        groups = _by_unit(self._take(pattern))
        return [values.trend(self.device, each, title, description, names) for each in groups]

    def hourly(self, pattern: str) -> list[Panel]:
        counters = [signal for signal in self.find(pattern) if signal.counter]
        return [values.hourly(self.plant, each) for each in _by_unit(counters)]

    def states(
        self, pattern: str, title: str, description: str, meanings: panels.States
    ) -> list[Panel]:
        signals = self._take(pattern)
        return (
            [values.states(self.device, signals, title, description, meanings)] if signals else []
        )

    def lay_out(self, layout: Callable[["Page"], None]) -> "Page":
        layout(self)
        self.heading("Tables")
        self.add(*(records.sweep(*table) for table in self.device.tables), across=2)
        rest = [signal for signal in self.device.signals if signal not in self._drawn]
        self.heading("More points")
        self.add(*(values.present(self.device, each) for each in rest if each.counter))
        self.add(*(values.trend(self.device, [e]) for e in rest if not e.counter), across=3)
        self.heading("Alarms, events and settings")
        self.add(records.standing_alarms())
        self.add(records.events("Events", "What was recorded about this device."))
        if self.device.settings:
            self.add(records.settings())
        return self

    def _take(self, pattern: str) -> list[Signal]:
        signals = self.find(pattern)
        self._drawn.update(signals)
        return signals


def any_instrument(page: Page) -> None:
    """The layout that declared points alone can give."""
    main, counters = page.device.signals[:1], page.device.counters
    page.add(
        records.link_state("Link"),
        *(panel for signal in main for panel in page.present(signal.name)),
        *(panel for counter in counters[:2] for panel in page.today(counter.name)),
    )
    page.add(*(panel for each in main if not each.counter for panel in page.trends(each.name)))
    page.heading("Counters")
    for counter in counters:
        page.add(*page.hourly(f"{counter.name}|{counter.companion or ''}"))


def _by_unit(signals: Sequence[Signal]) -> list[list[Signal]]:
    groups: dict[str, list[Signal]] = {}
    for signal in signals:
        groups.setdefault(signal.unit, []).append(signal)
    return list(groups.values())
