"""The command `statement`, on a month with an outage and a change of meter."""

from decimal import Decimal

import pytest

from tests.history.test_closing_a_month import collect_march
from tests.support.cli import historian

MARCH = ("--from", "2024-03", "--to", "2024-04")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    path = collect_march(tmp_path_factory.mktemp("march")).path
    table = '[statements.water]\ncolumns = ["meter.volume", "max(meter.volume)"]\n'
    path.write_text(f"{path.read_text()}\n{table}")
    return lambda *command: historian(*command, "-c", path)


def test_the_rows_are_those_of_report_and_query(run):
    rows = run("statement", "water", *MARCH, "--format", "jsonl").jsonl()
    report = run("report", "meter", "volume", "--by", "day", *MARCH, "--format", "jsonl").jsonl()
    query = run("query", "meter.volume", "--every=day", "--agg=max", *MARCH, "--format=jsonl")
    assert len(rows) == 31
    assert rows == [
        {"start": a["start"], "end": a["end"], "meter.volume": a["quantity"]}
        | {"max(meter.volume)": b["value"]}
        for a, b in zip(report, query.jsonl(), strict=True)
    ]


def test_the_printed_rows_add_up_to_the_printed_total(run, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    lines = run("statement", "water", *MARCH).out.splitlines()
    *rows, total = (Decimal(s.split()[1]) for s in lines if s.startswith(("2024-", "Total")))
    assert (len(rows), sum(rows)) == (31, total)
    assert max(map(len, lines)) <= 80
