"""Draws the dashboards of a provisioning folder under each rule, and collects what is wrong."""

import dataclasses
import json
from dataclasses import dataclass

from scripts.drawing.browser import RULES, browser


@dataclass(frozen=True)
class Problem:
    dashboard: str
    zone: str
    rule: str
    place: str
    cause: str

    def __str__(self):
        return f"{self.dashboard} ({self.zone}, {self.rule} rule), {self.place}: {self.cause}"


def provisioning(path):
    """Read a generated YAML file, which is one comment line followed by JSON."""
    return json.loads(path.read_text(encoding="utf-8").partition("\n")[2])


def database_in(folder):
    [source] = provisioning(folder / "datasources/historian.yaml")["datasources"]
    return source["jsonData"]["dbName"]


def boards_of(folder):
    files = sorted(folder.glob("dashboards/**/*.json"))
    return [json.loads(file.read_text(encoding="utf-8")) for file in files]


def check(opening, rules=RULES, picture=None, unfold=False):
    """Return the problems of one dashboard, including those of panels in collapsed rows."""
    board, problems = opening.board, []
    has_folded_rows = any(panel.get("collapsed") for panel in board["panels"])
    if picture and has_folded_rows and not unfold:
        browser().draw(opening, unfold=False, picture=picture)
        picture = None
    for rule in rules:
        found = browser().draw(dataclasses.replace(opening, rule=rule), picture=picture)
        problems += [Problem(board["title"], board.get("timezone"), rule, *each) for each in found]
        picture = None
    return problems
