"""Every dashboard, drawn from the InfluxDB that the demo has filled, and against its store."""

import re
from statistics import fmean

import pytest

from historian.config.load import load_config
from historian.history.report import report
from historian.model.periods import Calendar
from historian.model.times import DAY_MS
from historian.store import Reader
from scripts.drawing import demo
from scripts.drawing.browser import Opening
from scripts.drawing.check import boards_of, check
from tests.support.grafana import View, boards_in, milliseconds, page, panels_of, shown
from tests.support.influx import Influx


@pytest.mark.slow
@pytest.mark.timeout(400)
def test_every_panel_is_drawn_with_data_and_has_the_stores_numbers(tmp_path):
    """One test, since a fixture would be made again in each of pytest-xdist's workers."""
    page()
    with Influx(tmp_path / "influx") as influx:
        now_ms = demo.fill(influx, tmp_path / "demo")
        folders = {zone: demo.provision(tmp_path / "demo", zone) for zone in demo.ZONES}
        boards = [board for folder in folders.values() for board in boards_of(folder)]
        assert {board["timezone"] for board in boards} >= set(demo.ZONES)
        openings = [Opening(board, influx.url, now_ms=now_ms) for board in boards]
        assert [str(problem) for opening in openings for problem in check(opening)] == []

        config = load_config(tmp_path / "demo/historian.toml")
        own = boards_in(folders[str(config.timezone)])
        views = {name: View(influx, board, now_ms) for name, board in own.items()}
        for view in views.values():
            check_variables_and_annotations(view)
            check_every_line_of_the_graphs(view)
        with Reader(config.storage.path) as reader:
            for device in config.devices:
                check_device(reader, config, views[device])
            check_consumption(reader, config, influx, views["consumption"])


def check_variables_and_annotations(view):
    assert [name for name, options in view.options.items() if not options] == []
    for annotation in view.board.get("annotations", {}).get("list", []):
        for series in view.series(annotation["target"]["query"]):
            assert all(None not in row for row in series["values"])


def check_every_line_of_the_graphs(view):
    """Check each line, because the drawing accepts a panel as soon as one line has data."""
    for panel in (each for each in panels_of(view.board) if each["type"] == "timeseries"):
        # Other tests draw the controller's setpoints, which take long to read, and manual values.
        queries = [target["query"] for target in panel["targets"]]
        for query in (
            each for each in queries if not re.search("uncertain|setpoint|calorific", each)
        ):
            found = view.series(query, panel)
            assert found, query
            assert all(set(cells) - {None} for cells in zip(*found[0]["values"], strict=True)), (
                query
            )


def check_device(reader, config, view):
    """Tiles have the last sample and today's report, trends the mean, and no point is left out."""
    device, panels = view.values["device"], panels_of(view.board)
    day_ms = Calendar(config.timezone, config.day_starts).period_at("day", view.to_ms)[0]
    samples = {}
    for sample in reader.samples(device, start_ms=view.to_ms - 2 * DAY_MS):
        if sample.value is not None:
            samples.setdefault(sample.point, []).append(sample)
    unseen = {point for point in samples if not point.endswith("_delta")}
    for panel, result in zip(panels, shown(*((view, each) for each in panels)), strict=True):
        point = panel["title"].removesuffix(" today").lower().replace(" ", "_")
        if "tiles" in result and panel["title"].endswith(" today"):
            *_, last = reader.rows("historian_today", {"device": device, "point": point})
            [day] = report(reader, config, device, point, "day", day_ms)
            assert result["tiles"][0]["number"] == last.fields["quantity"]
            # The row is up to 30 s old. A balance can fall by what one member counts in that time.
            assert last.fields["quantity"] <= day.quantity + (1 if point == "water_loss" else 0)
        elif "tiles" in result and point in samples:
            [tile], last = result["tiles"], samples[point][-1]
            assert tile["number"] == last.value
            assert last.unit in tile["text"]
            assert ("uncertain" in tile["text"]) == (last.quality == "uncertain")
            unseen.discard(point)
        elif panel["type"] == "timeseries" and "$col (uncertain)" in str(panel["targets"]):
            for point in result["fields"].keys() & samples:
                unit = result["settings"][point]["unit"]
                assert unit in (f"suffix:{samples[point][0].unit}", "none")
                check_means(view, panel, result["fields"][point], samples[point])
                unseen.discard(point)
        elif panel["type"] == "state-timeline":
            unseen -= {point, *result["fields"]}
    assert unseen == set(), device


def check_means(view, panel, means, samples):
    step_ms, steps = milliseconds(view.step(panel)), {}
    for sample in samples:
        if sample.quality == "good" and view.from_ms <= sample.time_ms <= view.to_ms:
            steps.setdefault(sample.time_ms // step_ms, []).append(sample.value)
    span = range(view.from_ms // step_ms, view.to_ms // step_ms + 1)
    assert means == pytest.approx([fmean(steps[at]) if at in steps else None for at in span])


def check_consumption(reader, config, influx, opened):
    [table] = [panel for panel in panels_of(opened.board) if panel["type"] == "table"]
    for device in opened.options["device"]:
        for period in ("hour", "day"):
            view = View(influx, opened.board, opened.to_ms, device=device, period=period)
            [result] = shown((view, table))
            columns = (result["fields"][name] for name in ("Start", "Unit", "Quantity", "Coverage"))
            found = sorted(zip(*columns, strict=True))
            rows = list(report(reader, config, device, view.values["point"], period))
            # One period is open, and another may have ended as the demo stopped.
            assert found == [
                (row.start_ms, row.unit, pytest.approx(row.quantity), pytest.approx(row.coverage))
                for row in rows[: max(len(rows) - 2, len(found))]
            ]
