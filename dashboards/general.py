"""The dashboards that every site has."""

from grafana_foundation_sdk.builders import dashboard as sdk
from grafana_foundation_sdk.models import dashboard as model

from . import panels, queries, records, values
from .board import Board, any_devices, any_of, choice, device_uid, one_device, uid
from .plant import Device, Plant
from .queries import CHOSEN, EVER, SITE, Query, columns, over_time

_RANGE = "time >= ${__from}ms AND time < ${__to}ms"
"""Unlike `$timeFilter` it is half-open, so it never parts a period from its corrections."""


def overview(plant: Plant) -> Board:
    board = Board(plant, uid(plant.site, "overview"), "Plant overview", any_devices())
    board.add(records.standing_alarms())
    board.heading("Devices")
    firsts = {device: device for device in plant.alike()}
    for device in plant.devices:
        where = queries.named(device.name)
        page = f"/d/{device_uid(plant.site, firsts[device])}"
        link = sdk.DashboardLink("Open").url(f"{page}?var-site=$site&var-device={device.name}")
        board.add(
            records.link_state(device.label, where).data_links([link]),
            *(values.present(device, signal, where) for signal in device.signals[:1]),
            *(values.today(plant, counter, where) for counter in device.counters[:1]),
        )
    return board


def consumption(plant: Plant, meters: list[Device]) -> Board:
    """Settled periods. Corrections are further rows a nanosecond apart, so everything is summed."""
    point = f'{CHOSEN} AND "point" =~ /^$point$/'
    counters = queries.tag_values("consumption", "point", CHOSEN)
    unit = f'SELECT last("unit") FROM "points" WHERE {point} AND {EVER}'
    board = Board(
        plant,
        uid(plant.site, "consumption"),
        "Consumption",
        one_device([device.name for device in meters]),
        choice("point", "Counter", counters, meters[0].counters[0].name),
        sdk.CustomVariable("period")
        .label("Period")
        .values("hour,day,month")
        .allow_custom_value(False)
        .current(model.VariableOption(text="day", value="day")),
        choice("unit", "Unit", unit).hide(model.VariableHide.HIDE_VARIABLE),
        since="30d",
    )
    chosen = f'FROM "consumption" WHERE {point} AND "period" =~ /^$period$/ AND {_RANGE}'

    def by_period(*names: str) -> str:
        return f"SELECT {columns(names, 'sum')} {chosen} GROUP BY time(1m) fill(none)"

    decimals = max(counter.decimals or 0 for meter in meters for counter in meter.counters)
    settled = "Only periods that are settled and begin in the time range count."
    total = Query(f"SELECT {columns(['quantity', 'estimated'], 'sum')} {chosen}", "$col")
    estimated = "The estimated part was apportioned across gaps."
    sums = panels.tile("", f"{settled} {estimated}", "none", total).decimals(decimals)
    board.add(sums.title("Total of $point in $unit"))
    query = Query(by_period("quantity", "estimated"), "$col")
    chart = panels.bars("", f"{settled} {estimated}", "none", query).title("$unit each $period")
    board.add(chart.override_by_name("estimated", panels.properties(panels.colour(panels.WARNING))))
    headings = {"Time": "Start"} | {
        n: n.capitalize() for n in ("quantity", "estimated", "coverage")
    }
    description = f"{estimated} Coverage is the share of the period that had trusted readings."
    periods = panels.rows("", description, Query(by_period(*list(headings)[1:])), headings)
    percent = panels.properties({"unit": "percentunit", "decimals": 1})
    periods.title("Periods, in $unit").decimals(decimals).override_by_name("Coverage", percent)
    board.add(periods.height(12))
    return board


def events(plant: Plant) -> Board:
    kinds = any_of("kind", "Kind", queries.tag_values("events", "kind", SITE))
    title = "Events and settings changes"
    board = Board(plant, uid(plant.site, "events"), title, any_devices(), kinds, since="7d")
    chosen = '"kind" =~ /^$kind$/'
    counts = over_time('count("message")', "events", f"{CHOSEN} AND {chosen}", "kind")
    chart = panels.bars(
        "Events by kind", "How many there were.", "none", Query(counts, "$tag_kind")
    )
    board.add(records.standing_alarms())
    board.add(chart.interval("10m").max_data_points(200).decimals(0).stacking(panels.stacked()))
    board.add(records.events("Events", "Everything that was recorded.", chosen))
    board.heading("Settings")
    changes = "What changed on an instrument, and what was written to one, by whom."
    board.add(records.events("Changes", changes, '"kind" =~ /^(setting|write)$/'))
    board.add(records.settings())
    return board


def health(plant: Plant) -> Board:
    title = "Collector and bus health"
    board = Board(plant, uid(plant.site, "health"), title, any_devices(), since="6h")

    def graph(title: str, description: str, unit: str, query: str, alias: str) -> panels.Panel:
        # Health rows come every 30 s, and a step must hold at least one.
        graph = panels.graph(title, description, unit, Query(query, alias))
        return graph.interval("1m").axis_soft_min(0)

    def own(title: str, description: str, unit: str, field: str, tag: str) -> panels.Panel:
        query = over_time(f'max("{field}")', "collector", f"{SITE} AND \"{tag}\" != ''", tag)
        return graph(title, description, unit, query, f"$tag_{tag}")

    def link(title: str, description: str, unit: str, select: str) -> panels.Panel:
        query = over_time(select, "link", CHOSEN, "device")
        return graph(title, description, unit, query, "$tag_device")

    board.add(*_collector_tiles())
    board.heading("Buses")
    up = Query(over_time('min("up")', "link", CHOSEN, "device"), "$tag_device")
    description = "Whether each device answered. A gap is time in which the collector did not run."
    links = panels.timeline("Links", description, records.LINK, up).interval("1m")
    board.add(links.height(min(20, 5 + len(plant.devices))))
    load = "The share of the time in which a request was under way. Near 100 %, polls are skipped."
    board.add(
        own("Bus load", load, "percentunit", "bus_load", "bus"),
        link("Reply time", "The mean wait for an answer.", "s", 'mean("reply_seconds")'),
        link("Polls", "Polls in each step of the graph.", "none", 'sum("polls")'),
        across=3,
    )
    faults = (
        ("Timeouts", "timeouts", "Requests without an answer: check wiring and address."),
        ("Checksum errors", "checksum_errors", "Damaged answers: check termination and shield."),
        ("Exceptions", "exceptions", "Requests that the instrument refused."),
        ("Skipped polls", "skipped", "Polls that the bus had no time for."),
    )
    board.add(*(link(name, why, "none", f'sum("{field}")') for name, field, why in faults))
    board.heading("Store and outputs")
    waiting = "What each output had yet to send. An outage shows here only once it is over."
    size = over_time('max("store_bytes")', "collector", SITE)
    board.add(
        own("Backlog", waiting, "none", "backlog", "output"),
        own("Age of the backlog", waiting, "s", "backlog_seconds", "output"),
        graph("Size of the store", "On the collector's disk.", "bytes", size, "store"),
    )
    return board


def _collector_tiles() -> list[panels.Panel]:
    lately = f'FROM "collector" WHERE {SITE} AND time > now() - 2m'
    beat = Query(f'SELECT last("heartbeat") {lately}', "heartbeat")
    size = Query(f'SELECT last("store_bytes") {lately}', "store")
    silent = "Silent if nothing has arrived for 2 min: it is stopped, or cannot reach InfluxDB."
    return [
        panels.tile("Collector", silent, "none", beat)
        .mappings(panels.mappings({1: ("Running", panels.NORMAL)}))
        .thresholds(panels.steps(panels.FAULT))
        .no_value("Silent"),
        panels.tile("Store", "Its present size on the collector's disk.", "bytes", size),
    ]
