"""Runs the examples of docs/api.md against a collector, and compares its tables with the code."""

import json
import re
import subprocess
from pathlib import Path

import pytest
from openpyxl import load_workbook

from historian.servers.web.api.actions import ACTIONS
from historian.servers.web.api.routes import ROUTES
from tests.support import acting
from tests.support.api import plant_with_history, rows
from tests.support.peers import program

PAGE = (Path(__file__).parents[2] / "docs" / "api.md").read_text("utf-8")
ADDRESS = "http://127.0.0.1:8470/"
LOGIN = 'username = "operator"\npassword = "grüße"'


def examples(language, plant):
    blocks = re.findall(rf"(?ms)^```{language}\n(.*?)^```", PAGE)
    return [block.replace(ADDRESS, plant.url) for block in blocks]


def run_curl(line, folder):
    program("curl")
    return subprocess.run(line, shell=True, cwd=folder, check=True, capture_output=True).stdout


def test_the_table_has_every_address_with_its_arguments():
    table = PAGE.split("| Address | Rows | Arguments |")[1].split("\n\n")[0]
    found = re.findall(r"(?m)^\| `(\w+)` \|[^|]*\|([^|]*)\|", table)
    assert {name: {"format", *re.findall(r"`(\w+)`", cell)} for name, cell in found} == {
        name: {each.name for each in route.arguments} for name, route in ROUTES.items()
    }


@pytest.mark.slow
def test_the_examples_work(tmp_path_factory, tmp_path, monkeypatch):
    monkeypatch.setenv("WEB_PASSWORD", "grüße")
    names = {}
    with plant_with_history(tmp_path_factory.mktemp("open")) as plant:
        shown, shown_error = map(json.loads, examples("json", plant))
        (latest,) = json.loads(run_curl(examples("sh", plant)[0], tmp_path))
        assert (list(latest), latest["value"]) == (list(shown[0]), 7)
        assert json.loads(plant.get("/api/v1/samples?device=watr").body) == shown_error

        exec(examples("python", plant)[0], names)
        assert names["flow"]["value"].max() == 7
        assert str(names["flow"]["time"].dt.tz) == "UTC"

        (address,) = re.findall(r'/api/v1/([^"]*)"', examples("powerquery", plant)[0])
        assert sum(row["quantity"] or 0 for row in rows(plant, address)) == pytest.approx(90)

    with plant_with_history(tmp_path_factory.mktemp("guarded"), LOGIN) as guarded:
        run_curl(examples("sh", guarded)[1], tmp_path)
        heading, *days = load_workbook(tmp_path / "water.xlsx").active.values
        assert sum(day[heading.index("quantity")] or 0 for day in days) == pytest.approx(90)

        names["url"] = guarded.url + names["url"].split("/", 3)[3]
        del names["flow"]
        exec(examples("python", guarded)[1], names)
        assert names["flow"]["value"].max() == 7


def test_the_table_has_every_action_with_its_right_and_keys():
    table = PAGE.split("| Address | Right | Required keys | Other keys |")[1].split("\n\n")[0]
    found = re.findall(r"(?m)^\| `(\w+)` \| `(\w+)` \|(.*)", table)
    assert {name: (right, set(re.findall(r"`(\w+)`", keys))) for name, right, keys in found} == {
        name: (each.right, {key.name for key in each.keys}) for name, each in ACTIONS.items()
    }


@pytest.mark.slow
def test_the_example_of_an_action_gives_the_answer_that_is_shown(tmp_path, monkeypatch):
    monkeypatch.setenv("ANNA_PASSWORD", acting.PASSWORD)
    with plant_with_history(tmp_path, acting.USERS) as plant:
        answer = json.loads(run_curl(examples("sh", plant)[2], tmp_path))
    assert f"`{answer['message']}`" in PAGE
