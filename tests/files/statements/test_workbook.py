"""The workbook and the CSV file of a statement, read back with openpyxl and pandas."""

from datetime import datetime

import pandas as pd
import pytest
from openpyxl import load_workbook

from historian.model.statements import Figure, Remark
from tests.support.documents import DIGEST, at, column, meter, october, statement_of, written


def book_of(statement):
    return load_workbook(written(statement, "xlsx"))


def test_the_summary_has_the_head_the_totals_and_the_seal():
    book = book_of(october(missing=["lab.value is late."]))

    summary = {row[0]: row[1:] for row in book["Summary"].values}
    assert book.sheetnames == ["Summary", "Figures", "Meters", "Remarks"]
    assert summary["Site"][0] == "north"
    assert summary["Time zone"][0] == "Europe/Berlin"
    assert summary["Contract hour"][0] == "Each day starts at 06:00."
    assert summary["Pay meter: volume"][:2] == (39999.5, "m³")
    assert summary["2026-10, closed 2026-11-02 06:00"][0] == DIGEST
    assert {"lab.value is late.", "E: estimated", "X: excluded"} < summary.keys()


def test_a_marked_figure_is_a_number_and_an_unknown_one_is_empty():
    sheet = book_of(october())["Figures"]

    assert (sheet["A5"].value, sheet["C5"].value) == (
        datetime.fromisoformat("2026-10-04T06"),
        1200.5,
    )
    assert sheet["C5"].number_format.startswith('#,##0.0" E"')
    assert [sheet[name].value for name in ("C7", "E7")] == [-250, "adjusted, excluded"]
    assert [sheet[name].value for name in ("C9", "E9", "C10")] == [None, "not covered", 0]
    assert [sheet[name].value for name in ("A33", "C33", "D33")] == ["Total", 39999.5, 4.15]
    assert (sheet.freeze_panes, sheet.print_title_rows) == ("C2", "$1:$1")


def test_meters_and_remarks_are_tables():
    unread = meter(opening=None, closing=None, quantity=None)
    book = book_of(october(meters=[meter(), unread]))

    read, unknown = list(book["Meters"].values)[1:]
    assert read[1] == "0071234"
    assert read[4:11] == (1234567.5, 1274567, 0, 0, 0, 39999.5, 0)
    assert unknown[4:11] == (None,) * 7
    start, end, *texts = list(book["Remarks"].values)[1]
    assert (str(end - start), texts) == ("3:30:00", ["Pay meter", "It was offline."])


def test_pandas_reads_both_files_across_a_clock_change():
    statement = statement_of(
        [column()], lambda row, _: Figure(row or None), "hour", "2026-10-24", "2026-10-25"
    )
    hours = list(pd.date_range("2026-10-24T04:00Z", periods=25, freq="h"))

    figures = pd.read_excel(written(statement, "xlsx"), "Figures", skipfooter=1)
    rows = pd.read_csv(written(statement, "csv"))

    assert list(figures["Start (UTC)"].dt.tz_localize("UTC")) == hours
    assert list(figures["Start"].dt.hour[19:23]) == [1, 2, 2, 3]
    assert list(rows) == ["start", "end", "Pay meter: volume"]
    assert list(pd.to_datetime(rows["start"], utc=True)) == hours
    for values in (figures["Pay meter: volume (m³)"], rows["Pay meter: volume"]):
        assert list(values.fillna(-1)) == [-1, *range(1, 25)]
    sheet = book_of(statement)["Figures"]
    assert [sheet[name].number_format[16:] for name in ("A22", "A23")] == ['" +02:00"', '" +01:00"']


@pytest.mark.parametrize("text", ["=1+1", "#N/A", "007", "_x000D_", "R&D <b>"])
def test_text_from_users_stays_text(text):
    book = book_of(
        statement_of(
            [column(text, unit="")],
            lambda *_: Figure(1.0),
            end="2026-10-02",
            title=text,
            site=text,
            missing=[text],
            meters=[meter(label=text, serial_number=text, unit=text, formula=text)],
            remarks=[Remark(at("2026-10"), None, text, text)],
        )
    )

    cells = [cell for sheet in book for row in sheet for cell in row if cell.value == text]
    assert [cell.data_type for cell in cells] == ["s"] * 12


def test_control_characters_and_codes_in_a_title_do_not_damage_the_workbook():
    sheet = book_of(october(title="R&D\x00\uffff &P"))["Summary"]

    assert sheet["A1"].value == "R&D\\x00\\uffff &P"
    assert sheet.oddHeader.left.text == "R&&D &&P"


def test_a_column_is_as_wide_as_its_longest_number():
    statement = statement_of([column(decimals=3)], lambda *_: Figure(-1e13, ("estimated",)))

    width = book_of(statement)["Figures"].column_dimensions["C"].width

    assert width > len("-10,000,000,000,000.000 E")
