"""The writers of rows, checked with readers that others wrote."""

import csv
import io
import json
import math
import random
from array import array
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import duckdb
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from historian.files import columns, workbook
from historian.files.export import text_chunks, write_rows
from historian.files.lines import csv_lines, json_lines
from historian.model.errors import Failure, UsageError
from historian.model.queries import Repeatable, Rows
from historian.model.times import format_time, to_ms
from tests.support.libreoffice import shown_cells

BERLIN = ZoneInfo("Europe/Berlin")
SUMMER_MS = 1_792_888_200_001  # 2026-10-25 02:30:00.001 in Berlin, for the first time.
WINTER_MS = SUMMER_MS + 3_600_000
FORMATS = ("csv", "jsonl", "json", "xlsx", "parquet")
TEXTS = ["=1+1", "+1", "-2+3", "@SUM(A1)", "#N/A", "007", "1-2", "TRUE", " a ", "_x000D_", "<&>"]
TEXTS += ['a,"b"\nc', "Łódź m³ 😀", "'a"]


def table(keys, records):
    return Rows(keys, records, tuple, str, milliseconds=True)


class Pipe(io.RawIOBase):
    """A stream that cannot seek, like the answer of a server."""

    content = b""

    def write(self, data):
        self.content += bytes(data)
        return len(data)


def written(rows, format):
    write_rows(rows, format, pipe := Pipe(), BERLIN)
    return pipe.content


def saved(rows, path):
    path.write_bytes(written(rows, path.suffix[1:]))
    return path


def sheet(rows):
    return openpyxl.load_workbook(io.BytesIO(written(rows, "xlsx"))).active


def csv_rows(rows, **dialect):
    return list(csv.reader(io.StringIO(written(rows, "csv").decode("utf-8-sig")), **dialect))


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(columns, "_CELLS_PER_BATCH", 4)


NUMBERS = st.none() | st.floats() | st.integers() | st.booleans()
WORDS = st.none() | st.text('ab ,"\n%³')


@settings(max_examples=40)
@given(st.lists(st.tuples(NUMBERS, WORDS, NUMBERS | WORDS), max_size=5), st.booleans())
def test_lines_are_those_of_the_standard_library(rows, in_batches):
    keys = ("a", "b%", "c")
    finite = [
        [c if not isinstance(c, float) or math.isfinite(c) else None for c in r] for r in rows
    ]
    objects = [json.dumps(dict(zip(keys, r, strict=True)), ensure_ascii=False) for r in finite]
    assert "".join(json_lines(keys, rows, (), UTC, in_batches=in_batches)).splitlines() == objects

    rows = [[f"a{cell}" if isinstance(cell, str) else cell for cell in row] for row in rows]
    csv.writer(expected := io.StringIO(), lineterminator="\n").writerows([keys, *rows])
    assert "".join(csv_lines(keys, rows, (), UTC, in_batches=in_batches)) == expected.getvalue()


@settings(max_examples=40)
@given(
    st.lists(st.integers(-(2**41), 2**42), max_size=5),
    st.sampled_from(["UTC", "Europe/Berlin", "Asia/Kathmandu", "Africa/Monrovia"]).map(ZoneInfo),
)
def test_times_are_iso_8601_in_any_zone_and_year(times, zone):
    text = "".join(csv_lines(["time"], [(each,) for each in [*times, None]], ["time"], zone))
    assert text.splitlines()[1:] == [*(format_time(each, zone) for each in times), '""']


@pytest.mark.parametrize("step_ms", [7001, -7001])
@pytest.mark.parametrize(
    ("zone", "change"),
    [
        ("Europe/Berlin", "2026-10-25T01:00Z"),
        ("Australia/Lord_Howe", "2026-04-04T15:00Z"),  # The clocks go back by half an hour.
        ("America/St_Johns", "2010-03-14T03:31Z"),  # They go forward at 00:01.
        ("Africa/Monrovia", "1972-01-07T00:44:30Z"),  # The offset was not whole minutes.
    ],
)
def test_times_are_right_on_both_sides_of_a_clock_change(zone, change, step_ms):
    change_ms, zone = to_ms(datetime.fromisoformat(change)), ZoneInfo(zone)
    times = [change_ms + step_ms * (n // 2) for n in range(-2400, 2400)]
    text = "".join(csv_lines(["time"], zip(times), ["time"], zone))
    assert text.splitlines()[1:] == [format_time(each, zone) for each in times]


@pytest.mark.parametrize("exponent", range(-8, 24))
def test_floats_of_any_size_are_written_as_python_writes_them(exponent):
    chance = random.Random(exponent)
    values = [chance.uniform(1, 10) * chance.choice([1, -1]) * 10.0**exponent for _ in range(200)]
    values += [*array("f", values), 0.0, -0.0]
    text = "".join(csv_lines(["value"], zip(values), (), UTC))
    assert text.splitlines()[1:] == list(map(repr, values))


@pytest.mark.parametrize("count", [0, 1, 9000])
def test_json_is_one_array_of_the_lines(count):
    rows = table(("n", "text"), [(number, "a\nb\u2028") for number in range(count)])
    lines = [json.loads(line) for line in written(rows, "jsonl").splitlines()]
    assert json.loads(written(rows, "json")) == lines
    assert lines == [{"n": number, "text": "a\nb\u2028"} for number in range(count)]


@pytest.mark.parametrize("format", ["csv", "jsonl", "json"])
def test_text_is_yielded_before_all_rows_are_read(format):
    records = iter([(0.5,)] * 100_000)
    assert next(text_chunks(table(["value"], records), format, UTC))
    assert len(list(records)) > 50_000


@pytest.mark.parametrize("format", FORMATS)
def test_an_error_in_reading_is_not_lost(format, small_batches):
    def records():
        yield from [(0.5,)] * 20
        raise Failure("The store is damaged")

    with pytest.raises(Failure, match="damaged"):
        written(table(["value"], records()), format)


@pytest.mark.parametrize("separator", ",;\t")
def test_csv_has_no_formula_with_any_separator(separator):
    texts = ["=1", "\t=1", "a;=1", 'a;"=1', "a\n@b", "a\r=1", "a\t=1", "a,=1", "a;-1+2;+3"]
    rows = csv_rows(table(("n", "=key"), [(1, text) for text in texts]), delimiter=separator)
    assert len(rows) > len(texts)
    assert [cell for row in rows for cell in row if cell.startswith(tuple("=@+-"))] == []


def test_workbook_has_dates_in_local_time_and_utc():
    rows = table(("start", "end", "n"), [(SUMMER_MS, WINTER_MS, 1), (WINTER_MS, None, 2)])
    local, first, second = (datetime.fromisoformat(f"2026-10-25 0{h}:30:00.001") for h in "201")
    assert list(sheet(rows).values) == [
        ("start", "end", "n", "start_utc", "end_utc"),
        (local, local, 1, first, second),
        (local, None, 2, second, None),
    ]


def test_workbook_keeps_every_digit_and_leaves_unknown_values_empty(small_batches):
    numbers = [0.1 + 0.2, 12345678.125, -1e-300, 1e22, 0.0, 2**53, None]
    rows = table(["value"], [(each,) for each in [*numbers, math.nan, math.inf, 1.0]])
    assert [value for (value,) in sheet(rows).values][1:] == [*numbers, None, None, 1]


def test_text_stays_text_in_a_workbook():
    cells = [cell for (cell,) in sheet(table(["=key"], [(text,) for text in TEXTS]))]
    assert [(cell.value, cell.data_type) for cell in cells] == [(t, "s") for t in ["=key", *TEXTS]]


def test_text_that_a_cell_cannot_hold_is_shown_as_codes_or_cut():
    rows = table(["text"], [("a\x00\x1b\r\udcff\uffff",), ("😀" * 20_000,)])
    _, (codes,), (cut,) = sheet(rows).values
    assert codes == r"a\x00\x1b\r\udcff\uffff"
    assert len(cut.encode("utf-16-le")) <= 2 * 32_767
    assert cut.endswith("😀 [cut: too long for a cell]")


def test_too_many_rows_or_columns_are_refused_before_the_first_byte():
    long = table(["n"], Repeatable(lambda: iter([(1,)] * 1_048_576)))
    wide = table([f"p{number}" for number in range(16_385)], [])
    for rows, limit in [(long, "1,048,575 rows"), (wide, "16,384 columns")]:
        with pytest.raises(UsageError, match=f"at most {limit}.* Use csv or parquet"):
            write_rows(rows, "xlsx", pipe := Pipe(), UTC)
        assert pipe.content == b""


def test_a_full_sheet_is_written_but_rows_added_after_the_count_are_refused(monkeypatch):
    monkeypatch.setattr(workbook, "MOST_ROWS", 3)
    assert sheet(table(["n"], [(1,)] * 3)).max_row == 4
    counts = iter([3, 4])
    with pytest.raises(UsageError, match="at most 3 rows"):
        sheet(table(["n"], Repeatable(lambda: iter([(1,)] * next(counts)))))


@pytest.mark.parametrize("count", [0, 1, 7])
def test_parquet_has_the_same_types_for_any_number_of_rows(count, tmp_path, small_batches):
    records = [(1, SUMMER_MS, None, None), *[(2, WINTER_MS, 0.1 + 0.2, "=1\x00³")] * 5]
    records = [*records, (3, None, 4, "")][:count]
    file = saved(table(("id", "time", "value", "old"), records), tmp_path / "rows.parquet")
    read = duckdb.read_parquet(str(file))
    assert read.types == ["BIGINT", "TIMESTAMP WITH TIME ZONE", "DOUBLE", "VARCHAR"]
    assert read.select("id, epoch_ms(time), value, old").fetchall() == records


@pytest.mark.slow
@pytest.mark.parametrize(("locale", "mark"), [("en-US", "."), ("de-DE", ",")])
def test_libreoffice_shows_a_workbook_correctly(locale, mark, tmp_path):
    records = [(SUMMER_MS, 12.345, text) for text in TEXTS] + [(WINTER_MS + 59_998, None, "a\x1b")]
    file = saved(table(("time", "value", "text"), records), tmp_path / "rows.xlsx")
    local, utc = (f"2026-10-25 0{hour}:30:00{mark}001" for hour in "20")
    assert shown_cells(file, locale) == [
        ["time", "value", "text", "time_utc"],
        *([local, f"12{mark}345", text, utc] for text in TEXTS),
        [f"2026-10-25 02:30:59{mark}999", "", r"a\x1b", f"2026-10-25 01:30:59{mark}999"],
    ]


@pytest.mark.slow
def test_libreoffice_reads_csv_as_the_manual_says(tmp_path):
    file = saved(table(("value", "unit", "text"), [(12.345, "m³", "=1+1")]), tmp_path / "rows.csv")
    commas, in_english = "44,34,76,1", "44,34,76,1,,1033"
    assert shown_cells(file, "en-US", commas)[1] == ["12.345", "m³", "'=1+1"]
    assert shown_cells(file, "de-DE", in_english)[1] == ["12,345", "m³", "'=1+1"]
    assert shown_cells(file, "de-DE", commas)[1][0] == "12345"
