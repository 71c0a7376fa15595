"""The content of a statement. Every format shows this content, and calculates no figure itself."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import time, tzinfo
from decimal import ROUND_HALF_UP, Context, Decimal
from typing import Literal, NamedTuple

from historian.model.periods import Period
from historian.model.queries import Rows
from historian.model.seals import Seal

CellMark = Literal["estimated", "adjusted", "excluded", "not covered", "uncertain"]

MARK_LETTERS: dict[CellMark, str] = {
    "estimated": "E",
    "adjusted": "A",
    "excluded": "X",
    "not covered": "N",
    "uncertain": "U",
}
MARK_MEANINGS: dict[CellMark, str] = {
    "estimated": "A part is spread evenly between two readings that are far apart.",
    "adjusted": "It includes a quantity booked by hand, or a correction of a closed month.",
    "excluded": "A step of the meter's reading is not billed.",
    "not covered": "Nothing is known about a part of this time.",
    "uncertain": "It uses uncertain or approximate values, or a step that is not reviewed.",
}
_ROUNDING = Context(prec=400, rounding=ROUND_HALF_UP)


def rounded(value: float, decimals: int) -> Decimal:
    """Return a figure as it is printed. A spreadsheet rounds in the same way."""
    return _ROUNDING.quantize(Decimal(repr(value)), Decimal(1).scaleb(-decimals))


class Figure(NamedTuple):
    value: float | None
    """None if nothing is known. That is never shown as 0."""
    marks: tuple[CellMark, ...] = ()


class StatementColumn(NamedTuple):
    text: str
    """The column as it is configured, such as `mean(pay.pressure)`. It is the key of the rows.

    If the unit changed, each earlier unit has a column too, whose text ends with `[UNIT]`.
    """
    label: str
    """A heading for people, such as "Pay meter: pressure, mean"."""
    unit: str
    is_counter: bool
    decimals: int
    """The number of decimals to print. A remark says if a counter's rows then do not add up."""
    total: Figure
    """A counter's sum, or the same aggregate over the whole period."""


class StatementRow(NamedTuple):
    start_ms: int
    end_ms: int
    figures: Sequence[Figure]
    """There is one for each column."""


class MeterReadings(NamedTuple):
    """What one meter counted. A counter has several of these after a swap, a reset or a new unit.

    With readings, closing - opening + wrapped = quantity - adjustment + excluded.
    """

    counter: str
    """`DEVICE.POINT`."""
    label: str
    serial_number: str
    """Empty if the meter reports none."""
    formula: str
    """It is set for a calculated counter, which has no meter."""
    unit: str
    decimals: int
    start_ms: int
    end_ms: int
    opening: float | None
    closing: float | None
    wrapped: float
    excluded: float
    adjustment: float
    estimated: float
    quantity: float | None
    is_opening_estimated: bool = False
    is_closing_estimated: bool = False
    """A reading is estimated if the meter was not read near that time."""

    def readings(self) -> tuple[Figure, Figure]:
        """Return the opening and the closing reading, with their marks."""
        return (
            Figure(self.opening, ("estimated",) if self.is_opening_estimated else ()),
            Figure(self.closing, ("estimated",) if self.is_closing_estimated else ()),
        )


class Remark(NamedTuple):
    """Something that affects the figures, such as an outage, an adjustment or a change of meter."""

    start_ms: int
    end_ms: int | None
    """None for something that happened at one time."""
    subject: str
    """The label of the device or the counter."""
    text: str
    """Whole sentences, with the note of the person who made a change."""


@dataclass(frozen=True)
class Statement:
    name: str
    title: str
    site: str
    timezone: tzinfo
    day_starts: time
    start_ms: int
    end_ms: int
    by: Period
    made_ms: int
    columns: Sequence[StatementColumn]
    rows: Sequence[StatementRow]
    meters: Sequence[MeterReadings]
    remarks: Sequence[Remark]
    """In time order."""
    seals: Sequence[Seal]
    """The closed months that the period overlaps."""
    is_sealed: bool
    """Whether those seals cover the whole period and all counters."""
    missing: Sequence[str]
    """A sentence for each figure that is not complete yet, such as an outage that has not ended."""

    def as_rows(self) -> Rows[StatementRow]:
        """Return `start`, `end` and the plain number of each column, without marks or totals."""
        return Rows(
            ["start", "end", *(column.text for column in self.columns)],
            self.rows,
            lambda row: [row.start_ms, row.end_ms, *(figure.value for figure in row.figures)],
            lambda: "The statement has no rows.",
        )
