"""Builds the dashboards that every site has: the overview, the events and the health."""

from typing import get_args

from grafana_foundation_sdk.builders import dashboard as sdk

from historian.model.events import EventKind
from historian.model.names import dashboard_uid

from . import codes, condition, panels, records, totals, values, variables
from .board import SiteBoard, device_uid
from .queries import CHOSEN, RECENT, SITE, Query, named, over_time
from .site import DeviceView, Signal, SiteView

_LINK: panels.States = {0: ("Not answering", panels.FAULT), 1: ("Answering", panels.GREY)}


def overview(site: SiteView) -> SiteBoard:
    board = _board(site, "overview", "Plant overview", marks=False)
    board.add(*condition.of_site(), condition.active_alarms(brief=True), widths=(4, 4, 16))
    firsts = {device: device for device in site.identical()}
    for device in site.devices:
        _add_device(board, site, device, device_uid(site.name, firsts[device]))
    return board


def _add_device(board: SiteBoard, site: SiteView, device: DeviceView, page_uid: str) -> None:
    """Add a device's line: its condition, its main value with a trend, and today's consumption."""
    where, main = named(device.name), device.signals[:1]
    link = sdk.DashboardLink("Open").url(f"/d/{page_uid}?var-site=$site&var-device={device.name}")
    tiles = [condition.of_device(device.label, where).data_links([link])]
    tiles += [values.present(device, signal, where) for signal in main]
    counters = [each for each in device.main_counters if each.has_today]
    today = [totals.today(site, counter, where) for counter in counters[:1]]
    trends = [_history(device, signal, where).title("") for signal in main]
    widths = (4, 4, 12, 4) if today else (4, 4, 16) if trends else ()
    board.add(*tiles, *trends, *today, widths=widths)


def _history(device: DeviceView, signal: Signal, where: str) -> panels.Panel:
    if signal.is_manual:
        return values.entered(device, signal, where).unit("none").height(3).axis_width(80)
    if signal.has_names:
        return codes.timeline(device, signal, where).height(4)
    if signal.is_code:
        return codes.numbers(device, [signal], where).height(3)
    return values.trend(device, [signal], where=where).height(3).axis_width(80)


def _board(
    site: SiteView,
    name: str,
    title: str,
    *more: variables.Variable,
    since: str = "24h",
    marks: bool = True,
) -> SiteBoard:
    devices = variables.any_of("device", "Device", [device.name for device in site.devices])
    uid = dashboard_uid(site.name, name)
    return SiteBoard(site, uid, title, devices, *more, since=since, marks=marks)


def events(site: SiteView) -> SiteBoard:
    kinds = variables.any_of("kind", "Kind", sorted(get_args(EventKind)))
    board = _board(site, "events", "Events and settings changes", kinds, since="2d", marks=False)
    chosen = '"kind" =~ /^$kind$/'
    counts = over_time('count("message")', "events", f"{CHOSEN} AND {chosen}", "kind")
    chart = panels.bars(
        "Events by kind",
        "The number of events in each time step.",
        "none",
        Query(counts, "$tag_kind"),
    )
    chart.interval("10m").max_data_points(200).decimals(0).stacking(panels.stacked())
    board.add(condition.active_alarms().height(5))
    board.add(chart.no_value("None").height(5))
    board.add(records.events("Events", "All recorded events.", chosen))
    board.heading("Settings")
    changes = "The settings that changed on an instrument or were written to it, and who did it."
    board.add(records.events("Changes", changes, '"kind" =~ /^(setting|write)$/'))
    board.add(records.settings())
    return board


def health(site: SiteView) -> SiteBoard:
    board = _board(site, "health", "Collector and bus health", since="6h")
    size = Query(f'SELECT last("store_bytes") FROM "collector" WHERE {SITE} AND {RECENT}', "store")
    store = panels.tile("Store", "The current size on the collector's disk.", "bytes", size)
    board.add(*condition.of_site(), store)
    if on_buses := sum(device.has_bus for device in site.devices):
        _add_buses(board, on_buses)
    board.heading("Store and outputs")
    waiting = "The data that each output had not yet sent. An outage appears here after it ends."
    sizes = over_time('max("store_bytes")', "collector", SITE)
    board.add(
        _of_collector("Backlog", waiting, "none", "backlog", "output"),
        _of_collector("Age of the backlog", waiting, "s", "backlog_seconds", "output"),
        _health_graph("Size of the store", "The disk space in use.", "bytes", sizes, "store"),
    )
    return board


def _add_buses(board: SiteBoard, devices: int) -> None:
    on_bus = f"{CHOSEN} AND \"bus\" != ''"

    def link(title: str, description: str, unit: str, select: str) -> panels.Panel:
        query = over_time(select, "link", on_bus, "device")
        return _health_graph(title, description, unit, query, "$tag_device")

    board.heading("Buses")
    up = Query(over_time('min("up")', "link", on_bus, "device"), "$tag_device")
    description = "Whether each device answered. A gap is time in which the collector did not run."
    links = panels.timeline("Links", description, _LINK, up).interval("1m")
    board.add(links.height(min(20, 2 + devices)))
    load = "The share of the time in which the bus was busy. Near 100 %, polls are skipped."
    board.add(
        _of_collector("Bus load", load, "percentunit", "bus_load", "bus"),
        link("Reply time", "The mean time until a reply.", "s", 'mean("reply_seconds")'),
        link("Polls", "The number of polls in each time step.", "none", 'sum("polls")'),
        across=3,
    )
    faults = (
        ("Timeouts", "timeouts", "Requests without a reply. Check the wiring and the address."),
        ("Checksum errors", "checksum_errors", "Damaged replies. Check termination and shielding."),
        ("Exceptions", "exceptions", "Requests that the instrument refused."),
        ("Skipped polls", "skipped", "Polls that were skipped because the bus was busy."),
    )
    board.add(*(link(name, why, "none", f'sum("{field}")') for name, field, why in faults))


def _of_collector(title: str, description: str, unit: str, field: str, tag: str) -> panels.Panel:
    query = over_time(f'max("{field}")', "collector", f"{SITE} AND \"{tag}\" != ''", tag)
    return _health_graph(title, description, unit, query, f"$tag_{tag}")


def _health_graph(title: str, description: str, unit: str, query: str, alias: str) -> panels.Panel:
    # Health rows are written every 30 s, and a step must contain at least one.
    graph = panels.graph(title, description, unit, Query(query, alias))
    return graph.interval("1m").axis_soft_min(0)
