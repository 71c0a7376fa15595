"""Writes a statement as a document. Each library is imported only when its format is written."""

from typing import BinaryIO, Literal

from historian.files.export import write_rows
from historian.model.statements import Statement


def write_statement(
    statement: Statement, format: Literal["pdf", "xlsx", "csv"], stream: BinaryIO
) -> None:
    """Write the whole statement as a PDF or a workbook, or only its rows as CSV."""
    if format == "pdf":
        from historian.files.statements.pdf import write_pdf

        write_pdf(statement, stream)
    elif format == "xlsx":
        from historian.files.statements.workbook import write_workbook

        write_workbook(statement, stream)
    else:
        write_rows(statement.as_rows(), format, stream, statement.timezone)
