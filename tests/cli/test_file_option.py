"""`--file` on the commands, and the examples of docs/files.md."""

import errno
import re
import signal
import sys
from pathlib import Path

import duckdb
import pandas as pd
import pytest

from historian.files import export, workbook
from historian.model.batch import Changes
from historian.model.events import Event
from historian.model.samples import ABSENT, Column, Layout, Mark, Poll
from historian.store import Store
from tests.support.cli import historian
from tests.support.counters import at, site

PAGE = (Path(__file__).parents[2] / "docs/files.md").read_text(encoding="utf-8")
WATER = Layout("water", "meter", (Column("flow", "m³/h"),))
TIMES_MS = [at("2026-10-24T23:30:00.250") + 3_600_000 * hours for hours in range(4)]
"""The second and the third are both at 02:30 in Berlin."""
READERS = {
    "csv": pd.read_csv,
    "xlsx": pd.read_excel,
    "parquet": lambda name: duckdb.read_parquet(name).df(),
}


@pytest.fixture(autouse=True)
def plant(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    site(tmp_path, top='timezone = "Europe/Berlin"')
    polls = [Poll(WATER, time_ms, [12.345 + n]) for n, time_ms in enumerate(TIMES_MS[:3])]
    polls.append(Poll(WATER, TIMES_MS[3], [ABSENT], {0: Mark("bad", "timeout")}))
    events = [Event(TIMES_MS[1], "water", "setting", "offset", "info", "a;=1", "-5", "7", "anna")]
    with Store(tmp_path / "data") as store:
        store.commit(Changes(polls=polls, events=events))


def files():
    return {path.name for path in Path().iterdir()} - {"data", "historian.toml"}


@pytest.mark.parametrize("ending", READERS)
def test_the_manuals_line_gives_pandas_the_right_times_across_a_clock_change(ending):
    name = f"october.{ending}"
    result = historian("query", "water", "--from", "2026-10", "--to", "2026-11", "--file", name)
    assert (result.code, result.out) == (0, "")
    assert f"Wrote 4 rows to {name}." in result.err

    block = re.search(r"(?s)```python\n(.*?)```", PAGE)[1]
    lines = [line for line in block.splitlines() if line.startswith("import") or name in line]
    exec("\n".join(lines), found := {})
    table = found["table"]
    assert list(table.time) == list(pd.to_datetime(TIMES_MS, unit="ms", utc=True))
    assert list(table.value[:3]) == pytest.approx([12.345, 13.345, 14.345], rel=1e-15)
    assert list(table.value.isna()) == [False, False, False, True]
    assert set(table.unit) == {"m³/h"}


@pytest.mark.parametrize("ending", READERS)
@pytest.mark.parametrize(
    "command",
    [
        "query water.flow --wide",
        "query water --every 1h --agg min,count",
        "query water --to 2020",
        "report meter volume --by hour --from 2026-10-25 --to 2026-10-26",
        "events",
    ],
)
def test_a_file_has_the_columns_and_rows_that_the_command_prints(command, ending):
    heading, *lines = historian(*command.split(), "--format", "csv").out.splitlines()
    assert historian(*command.split(), "--file", f"Rows.{ending.upper()}").code == 0
    table = READERS[ending](f"Rows.{ending.upper()}")
    assert [key for key in table if not key.endswith("_utc")] == heading.split(",")
    assert len(table) == len(lines)


def test_only_a_file_marks_a_formula_after_a_semicolon():
    historian("events", "--file", "events.csv")
    printed = historian("events", "--format", "csv").out
    assert ",a;=1," in printed
    assert Path("events.csv").read_text("utf-8") == "\ufeff" + printed.replace("a;=", "a;'=")


@pytest.mark.parametrize(
    ("options", "code", "cause"),
    [
        ("--file rows.pdf", 2, "must end in .xlsx, .csv or .parquet"),
        ("--file rows", 2, "must end in"),
        ("--file rows.csv --format jsonl", 2, "Leave out --format"),
        ("--file rows.csv --every never", 2, "--every"),
        ("--file missing/rows.csv", 1, "its folder does not exist"),
    ],
)
def test_a_mistake_is_explained_and_writes_nothing(options, code, cause):
    result = historian("query", *options.split())
    assert (result.code, files()) == (code, set())
    assert cause in result.err


def test_a_folder_and_a_link_to_the_store_are_not_replaced():
    Path("folder.csv").mkdir()
    Path("link.csv").symlink_to(store := next(Path("data").glob("*.db")))
    before = store.read_bytes()
    assert "it is a folder" in historian("query", "--file", "folder.csv").err
    assert "this is a link" in historian("query", "--file", "link.csv").err
    assert store.read_bytes() == before


def test_a_replaced_file_keeps_its_mode():
    Path("rows.csv").touch(0o600)
    assert historian("query", "--file", "rows.csv").code == 0
    assert (Path("rows.csv").stat().st_mode & 0o777, len(pd.read_csv("rows.csv"))) == (0o600, 4)


def fill_disk():
    raise OSError(errno.ENOSPC, "")


@pytest.mark.parametrize(
    ("interrupt", "code", "message"),
    [
        (fill_disk, 1, "rows.csv was not written: the disk is full"),
        (lambda: signal.raise_signal(signal.SIGINT), 130, ""),
        (lambda: signal.raise_signal(signal.SIGTERM), 143, ""),
    ],
)
def test_an_interrupted_export_leaves_the_earlier_file(interrupt, code, message, monkeypatch):
    def chunks(*_):
        yield b"time\n" * 10_000
        assert Path("rows.csv").read_text() == "earlier"
        interrupt()

    monkeypatch.setattr(export, "text_chunks", chunks)
    Path("rows.csv").write_text("earlier")
    result = historian("query", "--file", "rows.csv")
    assert (result.code, files(), Path("rows.csv").read_text()) == (code, {"rows.csv"}, "earlier")
    assert message in result.err


def test_too_many_rows_for_a_workbook_are_a_mistake_in_the_command(monkeypatch):
    monkeypatch.setattr(workbook, "MOST_ROWS", 3)
    result = historian("query", "--file", "rows.xlsx")
    assert (result.code, files()) == (2, set())
    assert "A workbook holds at most 3 rows" in result.err


def test_parquet_without_the_extra_says_what_to_install(monkeypatch):
    monkeypatch.delitem(sys.modules, "historian.files.parquet", raising=False)
    monkeypatch.setitem(sys.modules, "arro3.core", None)
    result = historian("query", "--file", "rows.parquet")
    assert (result.code, files()) == (2, set())
    assert "pip install '.[parquet]'" in result.err
