"""Runs the commands of docs/closing-a-month.md, and compares what they print."""

import re
import shlex
from pathlib import Path

from historian.model.events import Event
from historian.store import Store
from tests.support.cli import historian
from tests.support.counters import Meter, at, site

PAGE = Path(__file__).parents[2] / "docs" / "closing-a-month.md"
COMMAND = re.compile(r"^\$ historian (.*)\n((?:(?!\$|```).*\n)*)", re.MULTILINE)


def collect_march(folder):
    """2 m³/h throughout, read every 6 minutes."""
    config = site(folder, 'timezone = "Europe/Berlin"\nday_starts = "06:00"')
    meter = Meter(config, "2024-03-01T06:00+01:00", 360, scale=0.1)
    count = 404_820

    def flow(until, answers=True):
        nonlocal count
        while meter.time_ms < at(until):
            meter.read(count if answers else None)
            count += 2

    def outage(until):
        down = Event(meter.time_ms + 360_000, "meter", "link", "down", "warning", "No answer.")
        meter.changes.events.append(down)
        flow(until, answers=False)

    meter.identity = "A-1041"
    flow("2024-03-10T18:00+01:00")
    outage("2024-03-11T11:54+01:00")
    flow("2024-03-20T10:00+01:00")
    outage("2024-03-20T11:54+01:00")
    meter.identity, count = "B-2207", 0
    flow("2024-04-01T07:00+02:00")
    with Store(config.storage.path) as store:
        meter.commit(store)
    return config


def test_the_page_shows_what_its_commands_print(tmp_path, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    config = collect_march(tmp_path)
    commands = COMMAND.findall(PAGE.read_text(encoding="utf-8"))
    for command, shown in commands:
        result = historian(*shlex.split(command), "-c", config.path)
        assert (result.code, result.out + result.err) == (0, shown)
    assert float(result.csv()[0]["quantity"]) == 743 * 2
