"""Every query of every dashboard, on the InfluxDB that the demo has filled, against its store."""

from functools import partial
from statistics import fmean

import pytest

from historian.config.load import load_config
from historian.history.periods import Calendar
from historian.history.report import report
from historian.store import Reader
from tests.support.cli import historian, start_historian
from tests.support.grafana import View, boards_in, milliseconds, panels_of, shown
from tests.support.influx import Influx
from tests.support.waiting import wait_until

# A healthy plant has nothing for these; test_panels.py fills them.
MAY_BE_EMPTY = {"Standing alarms", "Changes", "Events"}
LAST_TO_COME = (
    'SELECT "factor" FROM "tables"',
    'SELECT "clock_offset" FROM "dosing"',
    'SELECT "clock_offset" FROM "flowsic600"',
    'SELECT "up" FROM "link"',
)


def test_every_panel_has_data_and_the_stores_numbers(tmp_path):
    """One test, since a fixture would be made again in each of pytest-xdist's workers."""
    file = tmp_path / "demo/historian.toml"
    with Influx(tmp_path / "influx") as influx:
        with start_historian("demo", "--dir", file.parent, "--influx", influx.url) as demo:
            for query in LAST_TO_COME:
                wait_until(partial(influx.query, f"{query} LIMIT 1"), query, 60)
            wait_until(partial(has_every_counter, influx, file.with_name("data")), "consumption")
            demo.terminate()
            assert demo.wait(60) == 0
        assert historian("dashboards", tmp_path, "-c", file).code == 0
        config = load_config(file)
        with Reader(config.storage.path) as reader:
            now_ms = max(event.time_ms for event in reader.events())
            views = {name: View(influx, each, now_ms) for name, each in boards_in(tmp_path).items()}
            pairs = [(view, panel) for view in views.values() for panel in panels_of(view.board)]
            results = list(zip(pairs, shown(*pairs), strict=True))
            for view in views.values():
                check_variables_and_annotations(view)
            for (view, panel), result in results:
                check_has_data(view, panel, result)
            for device in config.devices:
                own = [
                    (panel, result) for (view, panel), result in results if view is views[device]
                ]
                check_device(reader, config, views[device], own)
            check_consumption(reader, config, influx, views["consumption"])


def has_every_counter(influx, store):
    rows = influx.query('SELECT last("quantity") FROM "consumption" GROUP BY *')
    with Reader(store) as reader:
        counters = set(reader.counters())
    return counters <= {(row["device"], row["point"]) for row in rows if row["period"] == "day"}


def check_variables_and_annotations(view):
    assert [name for name, options in view.options.items() if not options] == []
    for annotation in view.board["annotations"]["list"]:
        for series in view.series(annotation["target"]["query"]):
            assert all(None not in row for row in series["values"])


def check_has_data(view, panel, result):
    if panel["title"] in MAY_BE_EMPTY:
        return
    where = view.board["title"], panel["title"]
    if "tiles" in result:
        assert all(tile["number"] is not None for tile in result["tiles"]), where
        return
    filled = {name for name, values in result["fields"].items() if set(values) - {None}}
    assert filled, where
    for target in panel["targets"]:
        # The controller's setpoints take long to read; test_panels.py draws them.
        if "uncertain" not in target["query"] and "setpoint" not in target["query"]:
            [first, *_] = view.series(target["query"], panel.get("interval", "1s"))
            assert all(set(column) - {None} for column in zip(*first["values"], strict=True)), where


def check_device(reader, config, view, results):
    """Tiles have the last sample and today's report, trends the mean, and no point is left out."""
    device = view.values["device"]
    day_ms = Calendar(config.timezone, config.day_starts).period_at("day", view.to_ms)[0]
    samples = {}
    for sample in reader.samples(device, start_ms=min(day_ms, view.from_ms)):
        if sample.value is not None:
            samples.setdefault(sample.point, []).append(sample)
    unseen = {point for point in samples if not point.endswith("_delta")}
    for panel, result in results:
        point = panel["title"].removesuffix(" today").lower().replace(" ", "_")
        if panel["title"].endswith(" today"):
            *_, last = reader.rows("historian_today", {"device": device, "point": point})
            [day] = report(reader, config, device, point, "day", day_ms)
            assert result["tiles"][0]["number"] == last.fields["quantity"] <= day.quantity
        elif "tiles" in result and point in samples:
            [tile], last = result["tiles"], samples[point][-1]
            assert (tile["number"], tile["title"]) == (last.value, last.quality)
            assert tile["text"].endswith(last.unit)
            unseen.discard(point)
        elif " (uncertain)" in str(panel["targets"]):
            for point in result["fields"].keys() & samples:
                assert result["settings"][point]["unit"] in (
                    f"suffix:{samples[point][0].unit}",
                    "none",
                )
                check_means(view, panel, result["fields"][point], samples[point])
                unseen.discard(point)
        elif panel["type"] == "state-timeline":
            unseen -= result["fields"].keys()
    assert unseen == set()


def check_means(view, panel, means, samples):
    step_ms, steps = milliseconds(view.step(panel["interval"])), {}
    for sample in samples:
        if sample.quality == "good" and sample.time_ms >= view.from_ms:
            steps.setdefault(sample.time_ms // step_ms, []).append(sample.value)
    span = range(view.from_ms // step_ms, view.to_ms // step_ms + 1)
    assert means == pytest.approx([fmean(steps[at]) if at in steps else None for at in span])


def check_consumption(reader, config, influx, opened):
    pairs, reports = [], []
    for device in opened.options["device"]:
        for period in ("hour", "day"):
            view = View(influx, opened.board, opened.to_ms, device=device, period=period)
            pairs.append((view, view.panel("Periods, in $unit")))
            reports.append(list(report(reader, config, device, view.values["point"], period)))
            assert view.values["unit"] == reports[-1][0].unit
    for result, rows in zip(shown(*pairs), reports, strict=True):
        # One period is open, and another may have ended as the demo stopped.
        settled = rows[: max(len(rows) - 2, len(result["fields"]["Start"]))]
        assert result["fields"]["Start"] == [row.start_ms for row in settled]
        assert result["fields"]["Quantity"] == pytest.approx([row.quantity for row in settled])
        assert result["fields"]["Coverage"] == pytest.approx([row.coverage for row in settled])
