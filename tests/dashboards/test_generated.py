"""The committed dashboards: current, well formed, and in Grafana's own terms."""

import copy
import itertools
import json
import re

import pytest

from scripts.update_dashboards import GENERATED, generate
from tests.support.grafana import boards_in, library, panels_of

BOARDS = boards_in(GENERATED)


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder): path.read_bytes() for path in files}


def test_committed_files_are_current(tmp_path):
    generate(tmp_path)
    new, old = contents(tmp_path), contents(GENERATED)
    stale = [str(name) for name in new | old if new.get(name) != old.get(name)]
    assert not stale, "Run .venv/bin/python scripts/update_dashboards.py"


def test_uids_never_change():
    assert BOARDS["overview"]["uid"] == "historian-overview-28af3bdc"
    assert BOARDS["gas"]["uid"] == "historian-gas-c9d80c6d"


@pytest.mark.slow
def test_dashboards_fit_grafanas_schema_which_a_misspelt_option_does_not():
    misspelt = copy.deepcopy(BOARDS["health"])
    misspelt["panels"][0]["options"]["colourMode"] = "value"
    [complaint] = library("types", [*BOARDS.values(), misspelt])
    assert "colourMode" in complaint


@pytest.mark.slow
def test_grafana_knows_every_unit_and_rescales_no_measured_value():
    found = re.findall(r'"unit"(?:, "value")?: "(.*?)"', json.dumps(BOARDS, ensure_ascii=False))
    heading_and_pattern = {"Unit", "time:YYYY-MM-DD HH:mm"}
    read = library("units", [*set(found) - heading_and_pattern, "cubic"])
    assert [unit for unit, text in read.items() if text is None] == ["cubic"]
    assert (read["suffix:Pa"], read["suffix:m³/h"]) == ("1500 Pa", "1500 m³/h")


def test_panels_are_described_and_fill_the_grid_without_overlap():
    for board in BOARDS.values():
        assert [p for p in panels_of(board) if not p["description"]] == []
        assert len({panel["id"] for panel in panels_of(board)}) == len(panels_of(board))
        cells = [
            cell
            for at in (panel["gridPos"] for panel in board["panels"])
            for cell in itertools.product(
                range(at["x"], at["x"] + at["w"]), range(at["y"], at["y"] + at["h"])
            )
        ]
        height = max(y for _, y in cells) + 1
        assert sorted(cells) == list(itertools.product(range(24), range(height)))


def test_every_query_suits_influxdb_3_and_stays_within_its_site():
    """It fails a query that looks too far back, and lacks some of the language."""
    shared = {"count", "last", "max", "mean", "min", "sum", "abs", "ceil", "floor"}
    bound = r"\$timeFilter|time >= \$\{__from\}ms|time > (?:now\(\)|\S+ms) - (\d+)([smhd])"
    seconds = {"": 0, "s": 1, "m": 60, "h": 3600, "d": 86400}
    for name, board in BOARDS.items():
        targets = [target for panel in panels_of(board) for target in panel["targets"]]
        targets += [each["target"] for each in board["annotations"].get("list", [])]
        targets += [each for each in board["templating"]["list"] if each["type"] == "query"]
        for query in (target["query"] for target in targets):
            assert name == "fleet" or '"site" =~ /^$site$/' in query
            assert set(re.findall(r"(\w+)\(", query)) <= shared | {"fill", "now", "time", "tz"}
            bounds = re.findall(bound, query)
            assert len(bounds) == query.count(" FROM ")
            # Only the list of sites has so few rows that it may look back more than two days.
            days = 17 if '"historian_sites"' in query else 2
            assert all(int(count or 0) * seconds[unit] <= days * 86400 for count, unit in bounds)


def test_no_menu_or_link_is_hidden_behind_the_controls_button():
    assert "inControlsMenu" not in json.dumps(BOARDS)
    assert [link["title"] for link in BOARDS["gas"]["links"]] == ["Dashboards", "Fleet"]


def test_a_low_limit_is_drawn_red():
    """Its line takes the colour above it, unless that is transparent."""
    [panel] = [each for each in panels_of(BOARDS["gas"]) if each["title"] == "Symmetry"]
    steps = panel["fieldConfig"]["defaults"]["thresholds"]["steps"]
    assert [step["color"] for step in steps] == ["red", "transparent", "red"]


def test_gas_meters_diagnostics_are_drawn_against_the_adapters_limits():
    drawn = {
        panel["title"]: [step["value"] for step in defaults["thresholds"]["steps"][1:]]
        for panel in panels_of(BOARDS["gas"])
        if "thresholdsStyle" in (defaults := panel["fieldConfig"]["defaults"]).get("custom", {})
    }
    assert drawn == {
        "Failure rate": [20],
        "Signal to noise": [13],
        "Gain": [93],
        "Turbulence": [6],
        "Deviation in the speed of sound": [-0.2, 0.2],
        "Profile factor": [1.0545, 1.1655],
        "Symmetry": [0.95, 1.05],
    }
