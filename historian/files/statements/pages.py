"""Fills the A4 pages of a PDF from top to bottom with text and tables. Lengths are in points.

Text is drawn as it is, and is never read as markup. This also makes a table of many thousand
numbers several times faster than reportlab's own tables.
"""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import accumulate, zip_longest
from typing import Any, BinaryIO, NamedTuple

from reportlab import rl_config
from reportlab.lib.colors import HexColor
from reportlab.lib.pagesizes import A4
from reportlab.pdfgen.canvas import Canvas

from historian.files.statements.fonts import (
    BOLD,
    BOLD_DIGITS,
    CODE_START,
    DIGITS,
    REGULAR,
    Style,
    load_font,
    shortened,
    wrapped,
)

rl_config.useA85 = 0  # It only makes the file larger and slower to write.

LEFT, WIDTH = 48.0, A4[0] - 96
TOP, BOTTOM = A4[1] - 48, 62.0
LINE, PADDING = 11.0, 5.0
ACCENT, GREY, RULE, AMBER = "#1f4e79", "#59636e", "#d5dae0", "#9a4a00"

PLAIN, STRONG, SMALL = Style(), Style(BOLD), Style(REGULAR, 7.5, GREY)
NUMBER, STRONG_NUMBER = Style(DIGITS, 8.3), Style(BOLD_DIGITS, 8.3)
MARK = Style(BOLD, 7, AMBER)

_HEADING = Style(BOLD, 11.5, ACCENT)
_HEADING_HEIGHT = 34.0
_HEAD_FILL, _MARK_FILL = "#e9eef4", "#fdf0d5"
_ROW_PADDING = 1.5
_AS_ZEROS = str.maketrans("123456789", "0" * 9)
_THOUSANDS = re.compile(r"(?<=\d)(?=(?:\d{3})+$)")
_HALF_GAP = 100
"""Half the gap between thousands, in thousandths of the font's size."""


class Line(NamedTuple):
    """One line of a cell. It fits its column, and its text is showable.

    The fonts for digits are only for numbers and times, because their text is not escaped.
    """

    text: str
    style: Style = PLAIN
    marks: str = ""


Cell = Sequence[Line]


class Column(NamedTuple):
    width: float
    is_right: bool = False
    mark_width: float = 0
    """The part of the width that is kept for marks, on the right."""

    def cell(self, text: str, style: Style = PLAIN, most_lines: int | None = None) -> list[Line]:
        room = self.width - self.mark_width - 2 * PADDING + 0.01
        return [Line(each, style) for each in wrapped(text, style, room, most_lines)]


def line_width(line: Line) -> float:
    text, style, _ = line
    if style.font not in (DIGITS, BOLD_DIGITS):
        return style.width(text)
    return _number_width(text.translate(_AS_ZEROS), style)


@lru_cache(maxsize=256)
def _number_width(text: str, style: Style) -> float:
    return style.width(text) + (len(_groups(text)) - 1) * 2 * _HALF_GAP * style.size / 1000


def width_for(lines: Iterable[Line]) -> float:
    """Return the width of a column in which these lines fit."""
    return max(map(line_width, lines), default=0) + 2 * PADDING


def _groups(number: str) -> list[str]:
    whole, point, fraction = number.partition(".")
    *groups, last = _THOUSANDS.split(whole)
    return [*groups, last + point + fraction]


def _number_operators(number: str) -> str:
    """Return the PDF operators that show a number with gaps, but let it be copied without them.

    Some readers use ActualText. Others take each large movement for a space, so a gap is two moves.
    """
    if len(groups := _groups(number)) == 1:
        return f"({number}) Tj"
    shown = f") -{_HALF_GAP} -{_HALF_GAP} (".join(groups)
    return f"/Span <</ActualText ({number})>> BDC [({shown})] TJ EMC"


def _height(row: Sequence[Cell]) -> float:
    return max(map(len, row)) * LINE + 2 * _padding(row)


def _padding(row: Sequence[Cell]) -> float:
    """Return the space above and below a row. Rows of several lines need more to look separate."""
    return _ROW_PADDING * min(max(map(len, row)), 2)


class Pages:
    def __init__(self, stream: BinaryIO) -> None:
        font: Any = load_font(REGULAR).fontName  # The stubs of reportlab expect a number here.
        self.canvas = Canvas(stream, A4, initialFontName=font, lang="en")
        self.y = TOP
        """The top of the free part of the page."""
        self.has_codes = False
        """Whether a character was written as its code."""
        self._style: Style | None = None
        self._heading = ""

    def draw(self, x: float, y: float, line: Line, align: float = 0) -> None:
        """Draw a line on the baseline `y`. `align` is the share of it that is left of `x`."""
        text, style, _ = line
        is_number = style.font in (DIGITS, BOLD_DIGITS)
        if align:
            x -= align * line_width(line)
        if style != self._style:
            self._style = style
            self.canvas.setFont(load_font(style.font).fontName, style.size)
            self.canvas.setFillColor(HexColor(style.colour))
            if is_number:  # reportlab selects a font in the file only when it draws text itself.
                self.canvas.drawString(x, y, " ")
        if is_number:
            self.canvas.addLiteral(f"BT 1 0 0 1 {x:.2f} {y:.2f} Tm {_number_operators(text)} ET")
        else:
            self.has_codes |= CODE_START in text
            self.canvas.drawString(x, y, text)

    def box(self, x: float, y: float, width: float, height: float, colour: str) -> None:
        self._style = None
        self.canvas.setFillColor(HexColor(colour))
        self.canvas.rect(x, y, width, height, stroke=0, fill=1)

    def rule(
        self, x: float, y: float, width: float, colour: str = RULE, weight: float = 0.4
    ) -> None:
        self.canvas.setStrokeColor(HexColor(colour))
        self.canvas.setLineWidth(weight)
        self.canvas.line(x, y, x + width, y)

    def heading(self, text: str) -> None:
        """Begin a section. Its heading is drawn on the same page as its first content."""
        self._heading = text

    def need(self, height: float) -> None:
        """Begin a new page unless this much fits on the present one."""
        if self.y - height - _HEADING_HEIGHT * bool(self._heading) < BOTTOM and self.y < TOP:
            self._end_page()
        if self._heading:
            self.y -= _HEADING_HEIGHT if self.y < TOP else 16
            self.draw(LEFT, self.y + 7, Line(self._heading, _HEADING))
            self._heading = ""

    def paragraph(self, text: str, style: Style = PLAIN, before: float = 3) -> None:
        self.y -= before
        for each in wrapped(text, style, WIDTH):
            self.need(height := style.size * 1.3)
            self.draw(LEFT, self.y - style.size, Line(each, style))
            self.y -= height

    def listing(self, rows: Iterable[tuple[Line, str]], indent: float) -> None:
        """Draw names with their texts beside them."""
        columns = Column(indent), Column(WIDTH - indent + 2 * PADDING)
        for name, text in rows:
            for lines in zip_longest([name], columns[1].cell(text)):
                self.need(LINE)
                self._lines(columns, lines, LEFT - PADDING)
            self.y -= _ROW_PADDING

    def table(
        self,
        columns: Sequence[Column],
        head: Sequence[Cell],
        rows: Sequence[Sequence[Cell]],
        *,
        has_total: bool = False,
    ) -> None:
        """Draw a table with its head on each page. Only a very high row is divided.

        A table with a total begins a new page, if it then fits on one page.
        """
        width, page = sum(column.width for column in columns), TOP - BOTTOM
        head_height = max(map(len, head)) * LINE + 4 * _ROW_PADDING
        heights = [min(_height(row), page / 3) for row in rows]
        if has_total and rows[1:]:
            heights[-2] += heights[-1]  # The total is never alone on a page.

        def draw_head() -> None:
            self.box(LEFT, self.y - head_height, width, head_height, _HEAD_FILL)
            self.y -= 2 * _ROW_PADDING
            for lines in reversed(list(zip_longest(*map(reversed, head)))):
                self._lines(columns, lines)
            self.y -= 2 * _ROW_PADDING

        def keep(height: float) -> None:
            if self.y - height < BOTTOM:
                self._end_page()
                draw_head()

        whole = head_height + sum(heights)
        is_undivided = has_total and whole + _HEADING_HEIGHT < page
        self.need(whole if is_undivided else whole - sum(heights[2:]))
        draw_head()
        for row, height in zip(rows, heights, strict=True):
            keep(height)
            if has_total and row is rows[-1]:
                self.box(LEFT, self.y - _height(row), width, _height(row), _HEAD_FILL)
                self.rule(LEFT, self.y, width, ACCENT, 0.8)
            self.y -= (padding := _padding(row))
            for lines in zip_longest(*row):
                keep(LINE)
                self._lines(columns, lines)
            self.y -= padding
            self.rule(LEFT, self.y, width)

    def _lines(
        self, columns: Sequence[Column], lines: Sequence[Line | None], left: float = LEFT
    ) -> None:
        """Draw one line of each cell of a row."""
        self.y -= LINE
        baseline, edges = self.y + 2.6, accumulate((each.width for each in columns), initial=left)
        for column, line, x in zip(columns, lines, edges, strict=False):
            if line is None:
                continue
            right = x + column.width - column.mark_width - PADDING
            if line.marks:
                self.box(x + 1, self.y - 0.5, column.width - 2, LINE + 1, _MARK_FILL)
            self.draw(right if column.is_right else x + PADDING, baseline, line, column.is_right)
            if line.marks:
                self.draw(right + 3, baseline, Line(line.marks, MARK))

    def _end_page(self) -> None:
        self.canvas.doForm(f"footer{self.canvas.getPageNumber()}")
        self.canvas.showPage()
        self.y, self._style = TOP, None

    def save(self, title: str, details: str, legend: str) -> None:
        """Write the file. The footers are drawn last, because they have the number of pages."""
        count = self.canvas.getPageNumber()
        self._end_page()
        for page in range(1, count + 1):
            self.canvas.beginForm(f"footer{page}")
            self._style = None
            self.rule(LEFT, BOTTOM - 10, WIDTH)
            for y, left, right in (
                (BOTTOM - 21, title, legend),
                (BOTTOM - 31, details, f"Page {page} of {count}"),
            ):
                room = WIDTH - SMALL.width(right) - 2 * PADDING
                self.draw(LEFT, y, Line(shortened(left, SMALL, room), SMALL))
                self.draw(LEFT + WIDTH, y, Line(right, SMALL), 1)
            self.canvas.endForm()
        self.canvas.save()
