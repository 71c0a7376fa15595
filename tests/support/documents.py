"""Makes the content of statements by hand, and reads their documents back."""

from dataclasses import replace
from datetime import time
from io import BytesIO
from zoneinfo import ZoneInfo

from pypdf import PdfReader

from historian.files.statements import write_statement
from historian.model.periods import Calendar
from historian.model.seals import Seal
from historian.model.statements import (
    Figure,
    MeterReadings,
    Remark,
    Statement,
    StatementColumn,
    StatementRow,
)
from historian.model.times import HOUR_MS, parse_time

ZONE, DAY_STARTS = ZoneInfo("Europe/Berlin"), time(6)
DIGEST = "0123456789abcdef" * 4


def at(text):
    return parse_time(text, ZONE, DAY_STARTS, 0)


def column(label="Pay meter: volume", total=None, unit="m³", decimals=1, is_counter=True):
    return StatementColumn(label, label, unit, is_counter, decimals, total or Figure(1.0))


def statement_of(columns, figure, by="day", start="2026-10", end="2026-11", **changes):
    """Return a statement in which `figure(row, column)` gives each figure."""
    start_ms, end_ms = at(start), at(end)
    rows = [
        StatementRow(
            max(low, start_ms), min(high, end_ms), [figure(row, n) for n in range(len(columns))]
        )
        for row, (low, high) in enumerate(Calendar(ZONE, DAY_STARTS).periods(by, start_ms, end_ms))
    ]
    head = (
        "customer",
        "Gas delivered to Example Works",
        "north",
        ZONE,
        DAY_STARTS,
        start_ms,
        end_ms,
        by,
    )
    return replace(
        Statement(*head, end_ms + HOUR_MS, columns, rows, [], [], [], False, []), **changes
    )


def meter(**changes):
    names = "pay.volume", "Pay meter: volume", "0071234", "", "m³", 1
    readings = 1234567.5, 1274567.0, 0.0, 0.0, 0.0, 0.0, 39999.5
    return MeterReadings(*names, at("2026-10"), at("2026-11"), *readings)._replace(**changes)


def seal():
    period = at("2026-10"), at("2026-11"), "Europe/Berlin", "06:00"
    return Seal(1, "2026-10", False, *period, at("2026-11-02"), "anna", "", 1, 1, (), "", DIGEST)


def october(**changes):
    """Return a sealed month with a clock change, an outage, an adjustment and an unknown day."""
    special = {
        (3, 0): Figure(1200.5, ("estimated",)),
        (5, 0): Figure(-250.0, ("adjusted", "excluded")),
        (7, 0): Figure(None, ("not covered",)),
        (7, 1): Figure(None, ("not covered",)),
        (8, 0): Figure(0.0),
    }
    columns = [
        column(total=Figure(39999.5, ("estimated", "adjusted", "excluded", "not covered"))),
        column("Pay meter: pressure, mean", Figure(4.15), "bar", 2, is_counter=False),
    ]
    remark = Remark(at("2026-10-04T08:00"), at("2026-10-04T11:30"), "Pay meter", "It was offline.")
    content = {"meters": [meter()], "remarks": [remark], "seals": [seal()], "is_sealed": True}
    return statement_of(
        columns,
        lambda row, n: special.get((row, n), Figure((1400.0 + row, 4 + row / 100)[n])),
        **content | changes,
    )


def written(statement, format):
    write_statement(statement, format, stream := BytesIO())
    return BytesIO(stream.getvalue())


def pdf_pages(statement):
    return [page.extract_text() for page in PdfReader(written(statement, "pdf"), strict=True).pages]
