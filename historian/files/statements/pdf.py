"""Lays a statement out as a PDF: its head, totals, charts, meters, seals, figures and remarks.

Columns that do not fit beside each other continue in another table. A number is never cut.
"""

from collections.abc import Iterator, Sequence
from math import ceil
from threading import Lock
from typing import BinaryIO, NamedTuple

from historian.files.statements import wording
from historian.files.statements.charts import draw_charts
from historian.files.statements.fonts import BOLD, REGULAR, Style, showable
from historian.files.statements.pages import (
    ACCENT,
    AMBER,
    GREY,
    LEFT,
    LINE,
    MARK,
    NUMBER,
    PADDING,
    PLAIN,
    SMALL,
    STRONG,
    STRONG_NUMBER,
    WIDTH,
    Cell,
    Column,
    Line,
    Pages,
    width_for,
)
from historian.model.statements import (
    MARK_LETTERS,
    MARK_MEANINGS,
    CellMark,
    Figure,
    MeterReadings,
    Statement,
)
from historian.model.text import one_line

_TITLE, _NAME, _WARNING = Style(BOLD, 18, ACCENT), Style(REGULAR, 8.5, GREY), Style(BOLD, 10, AMBER)
_HEAD = Style(BOLD, 7.5)
_MOST_HEAD_LINES = 7
_WIDEST_FIGURES, _WIDEST_SUBJECT, _WIDEST_UNIT = 145.0, 140.0, 70.0
_FONTS_IN_USE = Lock()
"""reportlab shares a font among all documents, and only one thread may embed it at a time."""


class _Figures(NamedTuple):
    """One column of the table of figures."""

    column: Column
    label: str
    unit: str
    lines: Sequence[Line]


def write_pdf(statement: Statement, stream: BinaryIO) -> None:
    with _FONTS_IN_USE:
        pages, names = Pages(stream), wording.row_names(statement)
        pages.canvas.setTitle(one_line(statement.title))
        pages.canvas.setAuthor(one_line(statement.site))
        pages.canvas.setSubject(wording.time_range(statement, statement.start_ms, statement.end_ms))
        pages.canvas.setCreator("Field Historian")
        _head(pages, statement)
        _totals(pages, statement)
        draw_charts(pages, statement, names)
        _meters(pages, statement)
        _seals(pages, statement)
        _figures(pages, statement, names)
        _legend(pages, statement, marks := wording.used_marks(statement))
        _remarks(pages, statement)
        if pages.has_codes:
            note = "A code such as [U+4E2D] is the Unicode number of a character that this "
            pages.paragraph(note + "document cannot print.", SMALL, before=12)
        legend = "   ".join(f"{MARK_LETTERS[mark]} {mark}" for mark in marks)
        pages.save(statement.title, f"{wording.short_status(statement)} · {statement.site}", legend)


def _head(pages: Pages, statement: Statement) -> None:
    pages.paragraph(statement.title, _TITLE, before=0)
    pages.rule(LEFT, pages.y - 4, WIDTH, ACCENT, 1.2)
    pages.y -= 12
    made = "Made", f"{wording.when(statement, statement.made_ms)}, by Field Historian"
    facts = *wording.facts(statement), made
    pages.listing(((Line(name, _NAME), text) for name, text in facts), 72)
    if statement.missing:
        pages.paragraph(wording.NOT_COMPLETE, _WARNING, before=10)
        pages.y -= 2
        pages.listing(((Line("•"), text) for text in statement.missing), 10)


def _figure(figure: Figure, decimals: int, style: Style = NUMBER) -> Line:
    text = wording.number(figure.value, decimals)
    return (
        Line(text, SMALL) if text == wording.UNKNOWN else Line(text, style, wording.letters(figure))
    )


def _number_column(lines: Sequence[Line], least: float = 0) -> Column:
    """Return a column in which these numbers and their marks fit."""
    marks = max((MARK.width(line.marks) + 1 for line in lines if line.marks), default=0)
    return Column(max(width_for(lines), least) + marks, True, marks)


def _text_column(texts: Sequence[str], most: float) -> Column:
    """Return a column for these texts. It has room for a heading of one word too."""
    return Column(min(max(width_for(Line(showable(each)) for each in texts), 40), most))


def _headings(columns: Sequence[Column], *texts: str) -> list[Cell]:
    return [column.cell(text, _HEAD) for column, text in zip(columns, texts, strict=True)]


def _totals(pages: Pages, statement: Statement) -> None:
    totals = [_figure(each.total, each.decimals, STRONG_NUMBER) for each in statement.columns]
    number = _number_column(totals, 80)
    unit = _text_column([each.unit for each in statement.columns], _WIDEST_UNIT)
    label = Column(WIDTH - number.width - unit.width)
    rows = [
        (label.cell(each.label), [total], unit.cell(each.unit))
        for each, total in zip(statement.columns, totals, strict=True)
    ]
    pages.heading("Totals")
    columns = label, number, unit
    pages.table(columns, _headings(columns, "Measurement", "Whole period", "Unit"), rows)


def _figures(pages: Pages, statement: Statement, names: Sequence[str]) -> None:
    starts = [*(Line(name, NUMBER) for name in names), Line("Total", STRONG)]
    first = Column(width_for(starts) + PADDING)
    title = "Hour from" if statement.by == "hour" else statement.by.capitalize()
    done, count = 0, len(statement.columns)
    for group in _side_by_side(list(_figure_columns(statement)), WIDTH - first.width):
        spare = (WIDTH - first.width - sum(each.column.width for each in group)) / len(group)
        spare = min(spare, _WIDEST_FIGURES - min(each.column.width for each in group))
        columns = [c._replace(width=c.width + max(spare, 0)) for c, *_ in group]
        head = [
            column.cell(each.label, _HEAD, _MOST_HEAD_LINES)
            + (column.cell(each.unit, SMALL, 3) or [Line("")])
            for column, each in zip(columns, group, strict=True)
        ]
        rows = [
            [[line] for line in row] for row in zip(starts, *(e.lines for e in group), strict=True)
        ]
        which = f"columns {done + 1} to {done + len(group)}" if group[1:] else f"column {done + 1}"
        pages.heading(f"Figures by {statement.by}" + f", {which} of {count}" * (len(group) < count))
        head.insert(0, [Line(title, _HEAD), Line("")])
        pages.table([first, *columns], head, rows, has_total=True)
        done += len(group)


def _figure_columns(statement: Statement) -> Iterator[_Figures]:
    for position, column in enumerate(statement.columns):
        lines = [_figure(row.figures[position], column.decimals) for row in statement.rows]
        lines.append(_figure(column.total, column.decimals, STRONG_NUMBER))
        label = showable(column.label)
        widths = [
            _HEAD.width(label) / 2.4,
            *map(_HEAD.width, f"{label} {showable(column.unit)}".split()),
        ]
        least = min(max(*widths, 40) + 2 * PADDING, _WIDEST_FIGURES)
        yield _Figures(_number_column(lines, least), column.label, column.unit, lines)


def _side_by_side(columns: Sequence[_Figures], room: float) -> list[list[_Figures]]:
    """Divide the columns among as few tables as possible, and then as evenly as possible."""

    def divided(most: int) -> list[list[_Figures]]:
        groups: list[list[_Figures]] = []
        for each in columns:
            joined = [*groups[-1], each] if groups else []
            if 0 < len(joined) <= most and sum(one.column.width for one in joined) <= room:
                groups[-1] = joined
            else:
                groups.append([each])
        return groups

    fullest = divided(len(columns))
    return min(divided(ceil(len(columns) / len(fullest))), fullest, key=len)


def _legend(pages: Pages, statement: Statement, marks: Sequence[CellMark]) -> None:
    if not all(column.is_counter for column in statement.columns):
        pages.paragraph(wording.ABOUT_TOTALS, SMALL, before=4)
    if marks:
        pages.heading("Legend")
        pages.need(len(marks) * (LINE + 2))
        texts = (f"{mark.capitalize()}. {MARK_MEANINGS[mark]}" for mark in marks)
        pages.listing(zip((Line(MARK_LETTERS[m], MARK) for m in marks), texts, strict=True), 12)


def _meters(pages: Pages, statement: Statement) -> None:
    if not (meters := statement.meters):
        return
    numbers = [_readings(statement, meter) for meter in meters]
    right = [_number_column([n for row in numbers for n in row[at]], 70) for at in range(3)]
    unit = _text_column([meter.unit for meter in meters], _WIDEST_UNIT)
    room = WIDTH - unit.width - sum(column.width for column in right)
    serial = width_for(Line(showable(meter.serial_number)) for meter in meters)
    serial_number = Column(min(max(serial, 62), room / 2))
    name = Column(room - serial_number.width)
    rows = []
    for meter, cells in zip(meters, numbers, strict=True):
        details = [meter.counter, meter.formula and f"Formula: {meter.formula}"]
        details += (
            f"{text}: {wording.number(value, meter.decimals)} {meter.unit}"
            for text, value in wording.meter_terms(meter)
        )
        about = name.cell(meter.label) + [line for e in details for line in name.cell(e, SMALL)]
        identity = serial_number.cell(meter.serial_number) or serial_number.cell(
            "calculated" if meter.formula else "not reported", SMALL
        )
        rows.append((about, identity, *cells, unit.cell(meter.unit)))
    pages.heading("Meters")
    columns = name, serial_number, *right, unit
    texts = "Meter", "Serial number", "Opening reading", "Closing reading", "Quantity", "Unit"
    pages.table(columns, _headings(columns, *texts), rows)


def _readings(statement: Statement, meter: MeterReadings) -> list[list[Line]]:
    """Return the cells of a meter's two readings, each with its time, and of its quantity."""
    cells = [
        [_figure(reading, meter.decimals)]
        + [Line(wording.when(statement, time_ms), SMALL)] * (reading.value is not None)
        for reading, time_ms in zip(meter.readings(), (meter.start_ms, meter.end_ms), strict=True)
    ]
    quantity = [_figure(Figure(meter.quantity), meter.decimals, STRONG_NUMBER)]
    return [[], [], quantity] if meter.formula and meter.opening is None else [*cells, quantity]


def _remarks(pages: Pages, statement: Statement) -> None:
    pages.heading("Remarks")
    if not statement.remarks:
        pages.paragraph(wording.NO_REMARKS, before=0)
        return
    ranges = (wording.time_range(statement, *each[:2]) for each in statement.remarks)
    times = [list(map(Line, text.replace(" to ", " to\n").splitlines())) for text in ranges]
    time = Column(width_for(line for cell in times for line in cell) + PADDING)
    subject = _text_column([each.subject for each in statement.remarks], _WIDEST_SUBJECT)
    columns = time, subject, Column(WIDTH - time.width - subject.width)
    rows = [
        (cell, subject.cell(remark.subject), columns[2].cell(remark.text))
        for cell, remark in zip(times, statement.remarks, strict=True)
    ]
    pages.table(columns, _headings(columns, "Time", "Subject", "Remark"), rows)


def _seals(pages: Pages, statement: Statement) -> None:
    if not statement.seals:
        return
    digests = [Line(showable(seal.digest), PLAIN) for seal in statement.seals]
    month, digest = Column(48), Column(width_for(digests))
    closed = Column(WIDTH - month.width - digest.width)
    rows = [
        (month.cell(seal.month), closed.cell(wording.when(statement, seal.time_ms)), [line])
        for seal, line in zip(statement.seals, digests, strict=True)
    ]
    pages.heading("Seals")
    pages.need(6 * LINE)
    columns = month, closed, digest
    pages.table(columns, _headings(columns, "Month", "Closed", "Digest"), rows)
    pages.paragraph(wording.ABOUT_SEALS, SMALL, before=4)
