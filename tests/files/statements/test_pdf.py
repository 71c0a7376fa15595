"""The PDF of a statement, read back with pypdf."""

import re
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import pytest
from pypdf import PdfReader

from historian.files.statements.fonts import DIGITS, load_font
from historian.files.statements.pages import BOTTOM, LEFT, WIDTH, Pages, line_width
from historian.model.statements import MARK_MEANINGS, Figure, Remark
from tests.support.documents import (
    DIGEST,
    at,
    column,
    meter,
    october,
    pdf_pages,
    seal,
    statement_of,
    written,
)


def text_of(statement):
    return " ".join(" ".join(pdf_pages(statement)).split())


def test_a_sealed_month_has_every_part():
    text = text_of(october())

    for part in (
        "Gas delivered to Example Works",
        "Site north",
        "Period 2026-10-01 06:00 to 2026-11-01 06:00, by day",
        "Time zone Europe/Berlin",
        "Contract hour Each day starts at 06:00.",
        "Closed and sealed. The seal covers the counters, not the other columns.",
        "Pay meter: volume 0071234 1234567.5 1274567.0 39999.5 m³",
        "2026-10-04 1200.5 E 4.03",
        "2026-10-06 -250.0 AX 4.05",
        "2026-10-08 unknown unknown 2026-10-09 0.0 4.08",
        "Total 39999.5 EAXN 4.15",
        "It was offline.",
        f"2026-10 2026-11-02 06:00 {DIGEST}",
        *(MARK_MEANINGS[mark] for mark in ("estimated", "adjusted", "excluded", "not covered")),
    ):
        assert part in text
    assert MARK_MEANINGS["uncertain"] not in text
    assert not re.search("not sealed|not complete|U\\+", text)


@pytest.mark.parametrize(("seals", "status"), [([], "Not sealed."), ([seal()], "partly sealed.")])
def test_each_page_says_what_is_not_sealed_or_not_complete(seals, status):
    pages = pdf_pages(october(seals=seals, is_sealed=False, missing=["lab.value is late."]))

    assert status in pages[0]
    assert "lab.value is late." in pages[0]
    assert all("not sealed · not complete" in page for page in pages)


def test_a_meter_shows_how_its_quantity_follows_from_its_readings():
    wrapped = meter(opening=990.0, closing=10.0, wrapped=1000.0, adjustment=-5.0, quantity=15.0)
    unread = meter(serial_number="", opening=None, closing=None, quantity=None)

    text = text_of(october(meters=[wrapped, unread]))

    assert "Added for wraps and resets: 1000.0 m³ Adjustments: -5.0 m³" in text
    assert "not reported unknown unknown unknown m³" in text


@pytest.mark.slow
def test_hours_fill_numbered_pages_with_headings_and_the_repeated_hour_has_offsets():
    pages = pdf_pages(statement_of([column()], lambda row, _: Figure(row + 0.5), "hour"))

    rows = re.findall(r"2026-\S+ \d\d:00(?: \+0\d:00)? +(\d+\.5)", "\n".join(pages))
    assert rows == [str(row + 0.5) for row in range(745)]
    for number, page in enumerate(pages, 1):
        assert f"Page {number} of {len(pages)}" in page
        assert "Hour from" in page or not re.search(r"\d\.5", page)
    assert re.findall(r"2026-10-25 02:00 (\S+)", "".join(pages)) == ["+02:00", "+01:00"]


def test_every_figure_of_fifty_columns_is_printed_once():
    columns = [column(f"Tenant {number}") for number in range(50)]

    text = text_of(
        statement_of(columns, lambda row, n: Figure(1000 * n + row + 0.7), end="2026-10-04")
    )

    printed = sorted(map(float, re.findall(r"\b\d+\.7\b", text)))
    assert printed == [1000 * n + row + 0.7 for n in range(50) for row in range(3)]
    assert "to 50 of 50" in text
    assert "The charts show 4 of the 50 columns." in text


@pytest.mark.parametrize(
    ("given", "shown"),
    [
        ("Łódź Győr Țară İğdır Þórshöfn Ħal Ελλάδα Їжак Ђорђе თბილისი €",) * 2,
        ('<b>A</b> &amp; <img src="x"/> (a\\) %s',) * 2,
        ("Zu\u0308rich 5\u202f℃ Gas\u00adwerk ḑ", "Zürich 5 °C Gaswerk d\u0327"),
        ("a\x1b[0m\nb\ud800", "a\\x1b[0m b\\ud800"),
        ("中 א 😀", "[U+4E2D] [U+05D0] [U+1F600]"),
    ],
    ids=["European", "markup", "equivalent", "control", "not in the font"],
)
def test_text_is_printed_as_it_is_or_as_codes_with_an_explanation(given, shown):
    remarks = [Remark(at("2026-10-02"), None, "", f"Note: {given}")]

    text = text_of(october(title=given, site=given, remarks=remarks))

    assert text.startswith(shown)
    assert f"Site {shown}" in text
    assert f"Note: {shown}" in text
    assert ("cannot print" in text) == ("[U+" in shown)


@pytest.mark.parametrize(
    "values",
    [
        [None, None],
        [0.0, 0.0],
        [-7.0, -7.0],
        [1e-12, 2e-12],
        [1e14, 1e14 + 0.1],
        [-1.7e308, 1.7e308],
        [-1e20, -123456789012345.6],
        [float("inf"), float("nan")],
    ],
)
def test_nothing_leaves_the_page_or_overlaps_with_extreme_numbers_and_texts(values, monkeypatch):
    drawn, draw = [], Pages.draw

    def recording(pages, x, y, line, align=0):
        left = x - align * line_width(line)
        if y > BOTTOM - 10 and line.text:
            drawn.append((pages.canvas.getPageNumber(), round(y), left, left + line_width(line)))
        draw(pages, x, y, line, align)

    monkeypatch.setattr(Pages, "draw", recording)
    long, figures = "Wasserwerk " * 20, [Figure(each, tuple(MARK_MEANINGS)) for each in values]
    columns = [column(long, figures[1], "W" * 40, 6, each) for each in (True, False)]
    readings = dict.fromkeys(("opening", "closing", "quantity"), values[1])
    changes = {"title": long, "meters": [meter(serial_number="9" * 60, decimals=6, **readings)]}

    written(statement_of(columns, lambda row, _: figures[row], end="2026-10-03", **changes), "pdf")

    assert all(left > LEFT - 20 and right < LEFT + WIDTH + 10 for *_, left, right in drawn)
    drawn.sort()
    pairs = pairwise(drawn)
    assert all(one[3] <= other[2] for one, other in pairs if one[:2] == other[:2])


def test_a_remark_that_is_longer_than_a_page_loses_no_word():
    words = [f"word{number}" for number in range(900)]

    text = text_of(october(remarks=[Remark(at("2026-10-02"), None, "", " ".join(words))]))

    assert re.findall(r"word\d+", text) == words


def test_the_chart_has_a_bar_for_each_known_figure_in_proportion():
    values = [10.0, None, -5.0, 20.0]
    statement = statement_of([column()], lambda row, _: Figure(values[row]), end="2026-10-05")

    operations = PdfReader(written(statement, "pdf")).pages[0].get_contents().operations

    bars = [box[3] for box, operator in operations if operator == b"re" and box[2] == 40]
    assert [height / bars[0] for height in bars] == pytest.approx([1, -0.5, 2], abs=0.001)


def test_digits_have_equal_widths_so_that_columns_are_aligned():
    assert len({load_font(DIGITS).stringWidth(digit, 10) for digit in "0123456789"}) == 1


def test_threads_can_write_at_the_same_time():
    titles = ["Łódź", "Ελλάδα", "Київ"]

    with ThreadPoolExecutor(3) as pool:
        texts = pool.map(lambda title: text_of(october(title=title)), titles)

    assert [text.split()[0] for text in texts] == titles
