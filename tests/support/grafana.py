"""Reads generated dashboards, runs their queries, and shows them with Grafana's libraries.

`page`, `library`, `View` and `shown` use the browser of scripts/draw-dashboards. A test that calls
them must be marked `slow`.
"""

import json
import subprocess
from pathlib import Path
from string import Template

from scripts.drawing.browser import RULES, Opening, browser
from scripts.drawing.bundle import NODE
from scripts.drawing.check import provisioning as provisioning
from tests.support.peers import program

_MS = {"s": 1000, "m": 60_000, "h": 3_600_000, "d": 86_400_000}


def milliseconds(duration):
    return int(duration[:-1]) * _MS[duration[-1]]


def boards_in(folder, site="*"):
    """Return the dashboards by the name in their UID. Without `site`, return all of them."""
    pattern = "**/*.json" if site == "*" else f"historian/{site}/*.json"
    files = sorted(folder.glob(f"dashboards/{pattern}"))
    boards = (json.loads(file.read_text(encoding="utf-8")) for file in files)
    return {_name_in(board["uid"]): board for board in boards}


def panels_of(board):
    """Return the panels, including those in collapsed rows. The rows themselves are left out."""
    return [
        panel
        for each in board["panels"]
        for panel in (each.get("panels", []) if each["type"] == "row" else [each])
    ]


def run_query(influx, query, now_ms, since="6h", **variables):
    """Return the rows of a dashboard's query, without Grafana. Variables are not escaped."""
    from_ms = now_ms - milliseconds(since)
    macros = {"__from": from_ms, "__to": now_ms, "__interval": "1m"}
    macros["timeFilter"] = f"time >= {from_ms}ms AND time <= {now_ms}ms"
    text = Template(query.replace("$/", "$$/")).substitute(macros | variables)
    return influx.query(text.replace("now()", f"{now_ms}ms"))


def page():
    """Return the browser, or skip the test if its programs are missing."""
    program("chromium")
    program(NODE)
    return browser()


def library(task, content):
    """For "units", format 1500 in each unit. For "types", list the violations of the schema."""
    if task == "units":
        return page().run("units", content)
    command = [program(NODE), Path(__file__).with_name("grafana_types.cjs")]
    done = subprocess.run(command, input=json.dumps(content), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


class View:
    """An open dashboard. `chosen` are values of variables, as in a link.

    `now_ms` also replaces the server's clock. `values` and `options` are by variable.
    """

    def __init__(self, influx, board, now_ms=None, since=None, rule=RULES[0], **chosen):
        self.board = board
        opening = Opening(board, influx.url, rule=rule, now_ms=now_ms, since=since, chosen=chosen)
        opened = page().open(opening)
        assert opened["errors"] == []
        self.number, self.values, self.options = map(opened.get, ("number", "values", "options"))
        self.from_ms, self.to_ms = opened["from_ms"], opened["to_ms"]

    def panel(self, title, position=0):
        return [panel for panel in panels_of(self.board) if panel["title"] == title][position]

    def step(self, panel):
        """The panel's `$__interval`, such as "5m"."""
        return page().run("step", self.number, panel)

    def series(self, query, panel=None):
        """InfluxDB's answer, with the range and step of `panel`, or else with 300 points."""
        return page().run("series", self.number, query, panel or {"maxDataPoints": 300})


def shown(*pairs):
    """What each (view, panel) displays: its `title`, whether it `has_data`, and more.

    A stat gives `tiles`, each with `title`, `text`, `number`, `colour` and `links`. Any other panel
    gives, under the name of each field, its values (`fields`) and its `settings`. A graph also has
    their `times`. A table or a timeline has the `texts`, `colours` and `links` of each cell; a
    table's `sortBy` is not applied to them.
    """
    results = [page().run("show", view.number, panel) for view, panel in pairs]
    for result in results:
        assert result.pop("errors") == [], result["title"]
    return results


def _name_in(uid):
    name = uid.removeprefix("historian-")
    return name.rpartition("-")[0] or name
