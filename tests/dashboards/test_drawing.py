"""scripts/draw-dashboards on small dashboards, each of which has one known fault or feature."""

import json

import pytest

from scripts.drawing.__main__ import main
from scripts.drawing.browser import Opening
from scripts.drawing.check import check
from tests.support.grafana import View, page, shown
from tests.support.influx import Influx

pytestmark = pytest.mark.slow

NOW = 1_739_188_800_000
AT = "2025-02-10T12:00Z"
FLOW = 'SELECT mean("flow") FROM "m" WHERE "site" =~ /^$site$/ AND $timeFilter'
NOTHING = FLOW.replace("flow", "missing")
SITES = 'SHOW TAG VALUES FROM "m" WITH KEY = "site"'


@pytest.fixture(scope="module")
def influx(tmp_path_factory):
    page()
    with Influx(tmp_path_factory.mktemp("influx")) as server:
        flows = {"a.b": 1, "axb": 2, "c": 3}
        time_ns = (NOW - 600_000) * 10**6
        server.write("\n".join(f"m,site={s} flow={flow} {time_ns}" for s, flow in flows.items()))
        yield server


def panel(title, query, kind="timeseries", no_value=None, **more):
    shape = "table" if kind == "table" else "time_series"
    return {
        "id": 1,
        "type": kind,
        "title": title,
        "gridPos": {"x": 0, "y": 0, "w": 12, "h": 6},
        "targets": [{"refId": "A", "rawQuery": True, "query": query, "resultFormat": shape}],
        "fieldConfig": {"defaults": {"noValue": no_value} if no_value else {}},
        **more,
    }


def board(*panels, site=(), **more):
    variable = {"type": "query", "name": "site", "query": SITES, "current": {"value": "a.b"}}
    return {
        "uid": "test",
        "title": "Test",
        "timezone": "UTC",
        "time": {"from": "now-6h", "to": "now"},
        "templating": {"list": [variable | dict(site)]},
        "panels": list(panels),
        **more,
    }


def problems(influx, dashboard):
    """Draw with the escaping rule of Grafana 12.4."""
    found = check(Opening(dashboard, influx.url, now_ms=NOW), ["12.4"])
    return [f"{each.place}: {each.cause}" for each in found]


def command(influx, folder, dashboard, *options):
    for name in ("dashboards", "datasources"):
        (folder / name).mkdir(exist_ok=True)
    source = {"datasources": [{"jsonData": {"dbName": "historian"}}]}
    (folder / "datasources/historian.yaml").write_text("#\n" + json.dumps(source))
    (folder / "dashboards/test.json").write_text(json.dumps(dashboard))
    places = ["--provisioning", str(folder), "--influx", influx.url, "--out", str(folder / "out")]
    return main([*places, "--at", AT, *options])


def test_interval_between_slashes_fails_only_under_the_rule_of_12_4(influx, tmp_path, capsys):
    query = f"{FLOW} GROUP BY time($__interval) tz('Europe/Berlin')"
    assert command(influx, tmp_path, board(panel("Bare", query))) == 1
    [problem] = capsys.readouterr().out.split("\n\n")[1].splitlines()
    assert problem.startswith('Test (UTC, 12.4 rule), panel 1 "Bare": query error in A')
    assert r"time(\30s)" in problem

    braces = panel("Braces", query.replace("$__interval", "${__interval}"))
    in_utc = panel("No second slash", query.replace("Europe/Berlin", "UTC"))
    assert command(influx, tmp_path, board(braces, in_utc)) == 0
    assert (tmp_path / "out/test.png").read_bytes().startswith(b"\x89PNG")


def test_command_fails_for_a_panel_without_data_and_for_an_unknown_name(influx, tmp_path, capsys):
    dashboard = board(panel("Flow", FLOW, "stat"))
    assert command(influx, tmp_path, dashboard, "--since", "1m") == 1
    assert capsys.readouterr().out.count('panel 1 "Flow": no data') == 2
    with pytest.raises(SystemExit, match="2"):
        command(influx, tmp_path, dashboard, "tset")
    assert "No dashboard has 'tset'" in capsys.readouterr().err


@pytest.mark.parametrize("kind", ["stat", "table", "timeseries", "state-timeline"])
def test_panel_may_be_empty_only_if_it_says_so_even_in_a_folded_row(influx, kind):
    nested = [
        panel("Full", FLOW, kind),
        panel("Empty", NOTHING, kind, "No value"),
        panel("Allowed", NOTHING, kind, "None active"),
    ]
    row = {"type": "row", "title": "Row", "collapsed": True, "gridPos": {"x": 0, "y": 0}}
    assert problems(influx, board(row | {"panels": nested})) == ['panel 1 "Empty": no data']


def test_tile_whose_last_value_is_null_has_no_data(influx):
    options = {"reduceOptions": {"calcs": ["last"]}}
    stale = panel("Stale", f"{FLOW} GROUP BY time(1m)", "stat", options=options)
    assert problems(influx, board(stale)) == ['panel 1 "Stale": no data']


@pytest.mark.parametrize(
    ("faulty", "cause"),
    [
        (panel("P", "SELECT FROM", no_value="None"), "query error in A: error parsing query"),
        (panel("P", FLOW.replace("$site", "$sight"), no_value="None"), "no variable $sight"),
        (panel("P", FLOW, "piechart"), "the type piechart are not covered"),
        (panel("P", FLOW, transformations=[{"id": "rowsToFields"}]), "transformation rowsToFields"),
        (panel("P", FLOW, "table", options={"sortBy": 1}), "drawing error"),
    ],
)
def test_error_is_named_with_its_panel(influx, faulty, cause):
    [problem] = problems(influx, board(faulty, panel("Sound", FLOW)))
    assert problem.startswith('panel 1 "P"') and cause in problem


def test_errors_of_annotations_and_variables_are_named(influx):
    marks = {"list": [{"name": "Marks", "enable": True, "target": {"query": "SELECT FROM"}}]}
    found = problems(influx, board(site={"query": "SHOW FROM"}, annotations=marks))
    assert [each.split(":")[0] for each in found] == ["variable site", "annotation Marks"]


@pytest.mark.parametrize(
    ("site", "mean"),
    [
        ({}, 1),
        ({"current": {"value": "gone"}, "regex": "/^(axb|c)$/"}, 2),
        ({"current": {"value": ["a.b", "c"]}, "multi": True}, 2),
        ({"current": {"value": ["$__all"]}, "includeAll": True, "regex": "/^a.*/"}, 1.5),
        ({"current": {"value": ["$__all"]}, "includeAll": True, "allValue": "[c]"}, 3),
        ({"type": "custom", "query": "c,axb"}, 3),
        ({"type": "constant", "query": "axb"}, 2),
    ],
)
def test_variables_are_resolved_and_escaped(influx, site, mean):
    view = View(influx, board(site=site), NOW)
    assert view.series(FLOW)[0]["values"][0][1] == mean


def test_only_the_later_rule_escapes_a_variable_in_braces(influx):
    query = FLOW.replace("$site", "${site}")
    views = [View(influx, board(), NOW, rule=rule) for rule in ("12.4", "later")]
    assert [view.series(query)[0]["values"][0][1] for view in views] == [1.5, 1]


def test_panel_has_its_own_time_range_and_a_cell_its_link(influx):
    table = panel("P", 'SELECT last("flow") FROM "m" WHERE $timeFilter GROUP BY "site"', "table")
    table["fieldConfig"]["defaults"]["links"] = [{"title": "", "url": "/d/${__data.fields.site}"}]
    view = View(influx, board(), NOW, since="1m")
    plain, longer = shown((view, table), (view, table | {"timeFrom": "1h"}))
    assert not plain["has_data"]
    assert longer["links"]["last"] == [["/d/a.b"], ["/d/axb"], ["/d/c"]]
