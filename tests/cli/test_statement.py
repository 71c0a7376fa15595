"""The command `statement`, on a month with an outage and a change of meter."""

from decimal import Decimal

import duckdb
import pandas
import pytest
from openpyxl import load_workbook
from pypdf import PdfReader

from tests.support.cli import historian
from tests.support.statement_sites import swapped_meter

MARCH = ("--from", "2024-03", "--to", "2024-04")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    path = swapped_meter(tmp_path_factory.mktemp("march")).path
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


@pytest.mark.slow
def test_each_file_has_the_statement(run, tmp_path):
    for ending in ("pdf", "xlsx", "csv", "parquet"):
        result = run("statement", "water", *MARCH, "--file", tmp_path / f"march.{ending}")
        assert (result.code, result.out) == (0, "")
        assert "has a doubtful step at 2024-03-20 12:00 that has not been reviewed" in result.err
    text = "".join(page.extract_text() for page in PdfReader(tmp_path / "march.pdf").pages)
    assert "A-1041" in text
    assert "B-2207" in text
    sheets = load_workbook(tmp_path / "march.xlsx", data_only=True)
    assert any(1482 in row for sheet in sheets for row in sheet.values)
    assert pandas.read_csv(tmp_path / "march.csv")["meter.volume"].sum() == 1482
    assert duckdb.read_parquet(str(tmp_path / "march.parquet")).df()["meter.volume"].sum() == 1482


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("watr", 'There is no statement "watr"'),
        ("water --from 2024-04 --to 2024-03", "--to"),
        ("water --from 2124-01", "--from is in the future"),
        ("water --from 1980-01 --to 2024-03", "at most 10,000 rows"),
        ("water --file march.doc", "must end in .pdf, .xlsx, .csv or .parquet"),
    ],
)
def test_a_mistake_is_refused_with_its_cause(run, arguments, message):
    result = run("statement", *arguments.split())
    assert (result.code, result.out) == (2, "")
    assert message in " ".join(result.err.split())
