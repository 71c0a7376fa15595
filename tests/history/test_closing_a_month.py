"""Runs the commands of docs/closing-a-month.md, and compares what they print."""

import re
import shlex
from pathlib import Path

import pytest
from pypdf import PdfReader

from historian import host
from historian.collector.background import BackgroundWork
from historian.config.load import load_config
from historian.model.events import Event
from historian.store import Store
from tests.support.cli import historian
from tests.support.counters import Meter, at
from tests.support.seals import DIGEST

PAGE = Path(__file__).parents[2] / "docs" / "closing-a-month.md"
COMMAND = re.compile(r"^\$ historian (.*)\n((?:(?!\$|```).*\n)*)", re.MULTILINE)


def collect_march(folder, text):
    """2 m³/h throughout, read every 6 minutes."""
    (folder / "historian.toml").write_text(text, encoding="utf-8")
    config = load_config(folder / "historian.toml")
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
        books = BackgroundWork(config.storage.path, {}, lambda *_: None, catch_up=True)
        with books.reader:
            books.following.configure(config, at("2024-03-01T06:00+01:00"), meter.changes)
        meter.commit(store)
    first = "11.2", "--at", "2024-03-01", "--note", "Certificate 114"
    assert historian("enter", "lab", "calorific_value", *first).code == 0


def without_variable_parts(text):
    """Digests, the user's name and today's date differ in each run."""
    text = DIGEST.sub("DIGEST", re.sub(r"\b20(?!24)\d\d-\d\d(-\d\d)?", "TODAY", text))
    return [line.rstrip() for line in text.splitlines()]


@pytest.mark.slow
def test_the_page_shows_what_its_commands_print(tmp_path, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setattr(host, "user_name", lambda: "metering")
    monkeypatch.chdir(tmp_path)
    page, digest = PAGE.read_text(encoding="utf-8"), ""
    collect_march(tmp_path, page.split("```toml")[1].split("```")[0])
    for command, shown in COMMAND.findall(page):
        result = historian(*shlex.split(DIGEST.sub(digest, command)))
        assert result.code == 0, result.err
        assert without_variable_parts(result.out + result.err) == without_variable_parts(shown)
        if command.startswith("close"):
            digest = DIGEST.search(result.out)[0]
    printed = "\n".join(each.extract_text() for each in PdfReader("march.pdf").pages)
    for expected in (digest, "A-1041", "B-2207", "Certificate 115", "by the bypass"):
        assert expected in " ".join(printed.split())
    # 2 m³/h: 360 hours at 11.2 kWh/m³, and 383 hours at 11.4 kWh/m³.
    assert {"1486", "16796.4"} <= set(re.sub(r"(?<=\d)[^\S\n](?=\d{3})", "", printed).split())
