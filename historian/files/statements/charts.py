"""Draws the charts of a PDF: bars for a counter, and a line for any other column.

Each chart has one column, so that no axis mixes units. An unknown figure is a grey band.
"""

from collections.abc import Sequence
from itertools import groupby
from math import ceil, floor, isfinite, log10

from historian.files.statements import wording
from historian.files.statements.fonts import BOLD, DIGITS, REGULAR, Style, shortened, wrapped
from historian.files.statements.pages import GREY, LEFT, SMALL, WIDTH, Line, Pages, line_width
from historian.model.statements import MARK_LETTERS, Statement

_MOST_CHARTS = 4
_LARGE_HEIGHT, _SMALL_HEIGHT, _GAP = 135.0, 105.0, 16.0
_COLOUR, _MARKED_COLOUR, _UNKNOWN_COLOUR = "#2f6aa3", "#eba53a", "#e4e6e9"
_TITLE, _AXIS, _AXIS_NUMBER = Style(BOLD, 8), Style(REGULAR, 7, GREY), Style(DIGITS, 6.8, GREY)
_LARGEST = 1e300


def draw_charts(pages: Pages, statement: Statement, names: Sequence[str]) -> None:
    """Draw a large chart of the first counter, and small ones of the next columns."""
    columns = statement.columns
    order = sorted(range(len(columns)), key=lambda at: not columns[at].is_counter)
    if not (shown := [at for at in order if _known(statement, at)][:_MOST_CHARTS]):
        return
    pages.y -= 6
    for positions, height in ((shown[:1], _LARGE_HEIGHT), (shown[1:], _SMALL_HEIGHT)):
        if positions:
            pages.need(height + 28)
            pages.y -= height + 8
            width = (WIDTH + _GAP) / len(positions) - _GAP
            for place, at in enumerate(positions):
                _chart(pages, statement, at, names, LEFT + place * (width + _GAP), width, height)
    figures = [row.figures[at] for row in statement.rows for at in shown]
    used = {mark for each in figures if each.value is not None for mark in each.marks}
    marks = ", ".join(mark for mark in MARK_LETTERS if mark in used)
    keys = (
        (_MARKED_COLOUR, " or ".join(marks.rsplit(", ", 1)), bool(used)),
        (_UNKNOWN_COLOUR, wording.UNKNOWN, any(each.value is None for each in figures)),
    )
    x, y = LEFT, pages.y - 11
    for colour, text, is_used in keys:
        if is_used:
            pages.box(x, y - 0.5, 7, 7, colour)
            pages.draw(x + 10, y, Line(text, SMALL))
            x += SMALL.width(text) + 24
    if len(shown) < len(columns):
        note = f"The charts show {len(shown)} of the {len(columns)} columns."
        pages.draw(LEFT + WIDTH, y, Line(note, SMALL), 1)
    pages.y -= 12


def _known(statement: Statement, position: int) -> dict[int, float]:
    """Return the values that can be drawn, by the number of their row."""
    values = enumerate(row.figures[position].value for row in statement.rows)
    return {at: v for at, v in values if v is not None and isfinite(v) and abs(v) < _LARGEST}


def _ticks(low: float, high: float) -> tuple[list[float], int]:
    """Return round numbers that enclose a range, and the decimals that they need."""
    if high - low <= max(abs(high), 1e-3) * 1e-9:
        margin = abs(high) / 10 if abs(high) > 1e-9 else 1
        low, high = low and low - margin, high + margin
    exponent = floor(log10((high - low) / 5))
    step = next(s for n in (1, 2, 5, 10, 20) if (s := n * 10.0**exponent) * 5 >= high - low)
    ticks = [float(f"{n * step:.14g}") for n in range(floor(low / step), ceil(high / step) + 1)]
    return ticks, max(-floor(log10(step) + 1e-9), 0)


def _chart(
    pages: Pages,
    statement: Statement,
    position: int,
    names: Sequence[str],
    left: float,
    width: float,
    height: float,
) -> None:
    column, values, right = statement.columns[position], _known(statement, position), left + width
    title = column.label + f" ({column.unit})" * bool(column.unit)
    first, *rest = wrapped(title, _TITLE, width) or [""]
    for at, text in enumerate([first, shortened(" ".join(rest), _TITLE, width)]):
        pages.draw(left, pages.y + height - 8 - 10 * at, Line(text, _TITLE))
    bottom, top = pages.y + 13, pages.y + height - (27 if rest or width < WIDTH else 18)

    extent = [*values.values(), *[0.0] * column.is_counter]
    ticks, decimals = _ticks(min(extent), max(extent))
    labels = [Line(wording.number(tick, decimals), _AXIS_NUMBER) for tick in ticks]
    left += max(map(line_width, labels)) + 4
    slot = (right - left) / len(names)

    def y_of(value: float) -> float:
        return bottom + (value - ticks[0]) / (ticks[-1] - ticks[0]) * (top - bottom)

    runs = [list(run) for _, run in groupby(range(len(names)), values.__contains__)]
    for run in (run for run in runs if run[0] not in values):
        pages.box(left + run[0] * slot, bottom, len(run) * slot, top - bottom, _UNKNOWN_COLOUR)
    for tick, label in zip(ticks, labels, strict=True):
        pages.rule(left, y_of(tick), right - left)
        pages.draw(left - 4, y_of(tick) - 2.3, label, 1)
    _name_rows(pages, statement, names, left, slot)

    points = {at: (left + (at + 0.5) * slot, y_of(value)) for at, value in values.items()}
    marked = {at for at in values if statement.rows[at].figures[position].marks}
    if column.is_counter:
        bar, zero = min(slot * 0.72, 40) if slot > 2 else max(slot * 1.3, 0.4), y_of(0)
        for at in sorted(points, key=marked.__contains__):
            x, y = points[at]
            pages.box(x - bar / 2, zero, bar, y - zero, _MARKED_COLOUR if at in marked else _COLOUR)
        pages.rule(left, zero, right - left, GREY, 0.6)
        return
    pages.canvas.setStrokeColor(_COLOUR)
    pages.canvas.setLineWidth(1 if slot > 2 else 0.5)
    pages.canvas.lines([(*points[at], *points[at + 1]) for at in points if at + 1 in points])
    for at, (x, y) in points.items():
        if at in marked or not (at - 1 in points or at + 1 in points):
            pages.box(x - 1.5, y - 1.5, 3, 3, _MARKED_COLOUR if at in marked else _COLOUR)


def _name_rows(
    pages: Pages, statement: Statement, names: Sequence[str], left: float, slot: float
) -> None:
    """Write as many names below a chart as fit. Hours have their time, or else only their day."""
    part, steps = slice(0, 10), range(1, len(names) + 1)
    if statement.by == "hour" and len(names) <= 25:
        part = slice(11, 16)
    elif statement.by == "hour":
        steps = range(24, len(names) + 24, 24)
    texts = [name.removesuffix(" (part)")[part] for name in names]
    room = _AXIS.width(texts[0]) + 12
    step = next((each for each in steps if each * slot >= room), len(names))
    for at in range(0, len(names), step):
        x = left + (at + 0.5) * slot
        if x + room / 2 - 10 <= left + len(names) * slot:
            pages.box(x - 0.2, pages.y + 10.5, 0.4, 2.5, GREY)
            pages.draw(x, pages.y + 3, Line(texts[at], _AXIS), 0.5)
