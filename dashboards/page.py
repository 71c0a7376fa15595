"""Builds the dashboard of one device.

A layout function selects points by pattern. The points that it does not select are added after
them, so every point is shown. The first screen shows the device's condition, its current values and
today's consumption. The details are in collapsed sections.
"""

import re
from collections.abc import Callable, Sequence

from grafana_foundation_sdk.builders import timeseries

from . import codes, condition, groups, records, totals, values, variables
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

    def measured(self, pattern: str) -> list[Signal]:
        """Return the matching points that are not codes, and so can be averaged."""
        return [signal for signal in self.find(pattern) if not signal.is_code]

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
        """Return the trends of the matching points, with one panel for each unit.

        Codes are left out.
        """
        signals = self._take(self.measured(pattern))
        return [values.trend(self.device, each, title, description) for each in _by_unit(signals)]

    def other_trends(self) -> list[Panel]:
        """Return the trends that are not yet drawn, with like quantities in one panel."""
        rest = self._take([each for each in self.measured(".*") if not each.counter])
        found = groups.like_quantities(rest)
        return [values.trend(self.device, each, groups.title(each), _about(each)) for each in found]

    def steps(self) -> list[Panel]:
        """Return a graph for each manual point that is not a counter."""
        signals = [each for each in self.device.signals if each.is_manual and not each.counter]
        return [values.entered(self.device, signal) for signal in self._take(signals)]

    def hourly(self, pattern: str) -> list[Panel]:
        counters = [signal for signal in self.find(pattern) if signal.counter]
        return [totals.hourly(self.site, each) for each in _by_unit(counters)]

    def timelines(self, pattern: str) -> list[Panel]:
        """Return a timeline for each matching point with states or flags that is not yet drawn."""
        signals = self._take([signal for signal in self.find(pattern) if signal.has_names])
        return [codes.timeline(self.device, signal) for signal in signals]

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
        self.heading("More points", folded=True)
        self.add(*self.other_trends(), across=3)
        self.heading("States and status words", folded=True)
        self.add(*self.timelines(".*"), across=3)
        if words := self._take([signal for signal in device.signals if signal.is_code]):
            self.add(codes.numbers(device, words))
        self.heading("Events and settings" if device.settings else "Events", folded=True)
        self.add(records.events("Events", "The recorded events of this device."))
        if device.settings:
            self.add(records.settings())
        return self

    def _take(self, signals: Sequence[Signal]) -> list[Signal]:
        """Return the signals that are not yet drawn, and count them as drawn."""
        new = [signal for signal in signals if signal not in self._drawn]
        self._drawn.update(new)
        return new


def any_instrument(page: Page) -> None:
    """Lay out the dashboard of an instrument that has no layout of its own."""
    signals, counters = page.device.signals, page.device.main_counters
    main = signals[:1]
    with_states = [signal for signal in signals[1:] if signal.states]
    page.add_summary(
        *(panel for signal in main for panel in page.present(signal.name)),
        *(panel for counter in counters[:4] for panel in page.today(counter.name)),
        *(panel for signal in with_states[:6] for panel in page.present(signal.name)),
    )
    trends = page.other_trends()
    if main and not (main[0].counter or main[0].is_code):
        page.add(trends.pop(0))
    for signal in main:
        page.add(*page.timelines(signal.name))
    charts = [p for each in counters for p in page.hourly(f"{each.name}|{each.companion or ''}")]
    page.add(*charts[:2])
    page.add_condition()
    page.heading("States and flags")
    page.add(*page.timelines(".*"), across=2)
    page.heading("Measured values")
    page.add(*trends, across=3)
    page.heading("More counters", folded=True)
    page.add(*charts[2:], across=2)


def without_bus(page: Page) -> None:
    """Lay out a device with calculated or manual points, which are all equally important."""
    signals, counters = page.device.signals, page.device.counters
    page.add_summary(
        *(
            panel
            for each in signals
            for panel in (page.today if each.has_today else page.present)(each.name)
        )
    )
    page.add(*page.steps(), *page.other_trends(), *page.timelines(".*"), across=2)
    page.add(*(panel for each in counters for panel in page.hourly(each.name)), across=2)
    page.add_condition()


def _about(group: Sequence[Signal]) -> str:
    return " ".join(dict.fromkeys(map(values.about, group)))


def _by_unit(signals: Sequence[Signal]) -> list[list[Signal]]:
    by_unit: dict[str, list[Signal]] = {}
    for signal in signals:
        by_unit.setdefault(signal.unit, []).append(signal)
    return list(by_unit.values())
