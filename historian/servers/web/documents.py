"""Makes the files of statements and of consumption. A reader's process can run each function."""

from datetime import date, timedelta
from io import BytesIO
from typing import Literal

from werkzeug.utils import secure_filename

from historian.files.export import text_chunks
from historian.files.statements import write_statement
from historian.sdk.plant import History
from historian.servers.web.comparison import Chosen, report_of_both

Format = Literal["pdf", "xlsx", "csv"]


def statement_file(
    name: str, first: date, last: date, format: Format, history: History
) -> tuple[str, bytes]:
    """Return the file's name and content.

    The name says if the statement is incomplete, because a CSV file has no place to say so.
    """
    statement = history.statement(name, str(first), str(last + timedelta(days=1)))
    marks = {mark for column in statement.columns for mark in column.total.marks}
    is_incomplete = statement.missing or "not covered" in marks
    stem = f"{name}_{first}_{last}{'_incomplete' if is_incomplete else ''}"
    write_statement(statement, format, stream := BytesIO())
    return f"{secure_filename(stem)}.{format}", stream.getvalue()


def report_file(device: str, point: str, period: Chosen, history: History) -> bytes:
    """Return the consumption of a period and of the one before, as CSV."""
    rows = report_of_both(device, point, period, history)
    return b"".join(text_chunks(rows, "csv", history.calendar.zone))
