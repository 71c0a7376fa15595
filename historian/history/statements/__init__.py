"""Works out the content of a statement: its figures, meters, remarks and what is still missing."""

from historian.history.statements.building import MAX_ROWS, build_statement, typed_statement

__all__ = ["MAX_ROWS", "build_statement", "typed_statement"]
