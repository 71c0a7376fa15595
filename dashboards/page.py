"""Builds the dashboard of one device.

A layout function selects points by pattern. The points that it does not select are added after
them, so every point is shown. The first screen shows the device's condition, its current values and
today's consumption. The details are in collapsed sections.
"""

import re
from collections.abc import Callable, Sequence

from grafana_foundation_sdk.builders import timeseries

from . import condition, panels, records, totals, values, variables
from .board import SiteBoard, device_uid
from .panels import Panel
from .site import DeviceView, Signal, SiteView


class Page(SiteBoard):
    """The dashboard of a group of identical devices.

    A method that takes a pattern returns no panel if the device has no matching point.
    """

    def __init__(self, site: SiteView, identical: Sequence[DeviceView]) -> None:
        self.site, self.device = site, identical[0]
        self._drawn: set[Signal] = set()
        first, others = self.device, len(identical) - 1
        title = first.name if first.label == first.name else f"{first.label} ({first.name})"
        title = f"{first.adapter}: {title}" + (f" and {others} more" if others else "")
        devices = variables.one_of("device", "Device", [device.name for device in identical])
        super().__init__(site, device_uid(site.name, first), title, devices, since="6h")

    def find(self, pattern: str) -> list[Signal]:
        return [signal for signal in self.device.signals if re.fullmatch(pattern, signal.name)]

    def present(self, pattern: str) -> list[Panel]:
        """Return a tile with each current value. A counter that has a tile gets no trend later."""
        signals = self.find(pattern)
        self._drawn.update(signal for signal in signals if signal.counter)
        return [values.present(self.device, signal) for signal in signals]

    def today(self, pattern: str) -> list[Panel]:
        counters = [signal for signal in self.find(pattern) if signal.counter]
        return [totals.today(self.site, counter) for counter in counters]

    def trends(
        self, pattern: str, title: str = "", description: str = ""
    ) -> list[timeseries.Panel]:
        """Return the trends of the matching points, with one panel for each unit."""
        groups = _by_unit(self._take(pattern))
        return [values.trend(self.device, each, title, description) for each in groups]

    def hourly(self, pattern: str) -> list[Panel]:
        counters = [signal for signal in self.find(pattern) if signal.counter]
        return [totals.hourly(self.site, each) for each in _by_unit(counters)]

    def states(
        self, pattern: str, title: str, description: str, meanings: panels.States
    ) -> list[Panel]:
        found = self._take(pattern)
        return [condition.states(self.device, found, title, description, meanings)] if found else []

    def add_summary(self, *tiles: Panel) -> None:
        self.add(condition.of_device("Condition"), *tiles, across=6)

    def add_condition(self) -> None:
        alarms = condition.active_alarms(of=())
        self.add(condition.history(self.device), alarms, widths=(9, 15))

    def lay_out(self, layout: Callable[["Page"], None]) -> "Page":
        layout(self)
        device = self.device
        self.heading("Meter readings", folded=True)
        self.add(*(values.present(device, c) for c in device.counters if c not in self._drawn))
        self.heading("Tables", folded=True)
        self.add(*(records.sweep(*table) for table in device.tables), across=2)
        # A user-defined device may have only such points, so its section is not collapsed.
        self.heading("More points", folded=layout is not any_instrument)
        words = "|".join([r".*_status|alarm_bits", *{flag.point for flag in device.flags}])
        codes = self.states(words, "Status words", "The numbers, as the instrument sent them.", {})
        rest = [each for each in device.signals if not (each.counter or each in self._drawn)]
        self.add(*(values.trend(device, [signal]) for signal in rest), across=3)
        self.add(*codes)
        self.heading("Events and settings" if device.settings else "Events", folded=True)
        self.add(records.events("Events", "The recorded events of this device."))
        if device.settings:
            self.add(records.settings())
        return self

    def _take(self, pattern: str) -> list[Signal]:
        signals = self.find(pattern)
        self._drawn.update(signals)
        return signals


def any_instrument(page: Page) -> None:
    """Lay out the dashboard of an instrument that has no layout of its own."""
    main, counters = page.device.signals[:1], page.device.main_counters
    page.add_summary(
        *(panel for signal in main for panel in page.present(signal.name)),
        *(panel for counter in counters[:4] for panel in page.today(counter.name)),
    )
    page.add(*(panel for each in main if not each.counter for panel in page.trends(each.name)))
    charts = [p for each in counters for p in page.hourly(f"{each.name}|{each.companion or ''}")]
    page.add(*charts[:2])
    page.add_condition()
    page.heading("More counters", folded=True)
    page.add(*charts[2:], across=2)


def _by_unit(signals: Sequence[Signal]) -> list[list[Signal]]:
    groups: dict[str, list[Signal]] = {}
    for signal in signals:
        groups.setdefault(signal.unit, []).append(signal)
    return list(groups.values())
