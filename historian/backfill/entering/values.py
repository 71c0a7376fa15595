"""Reads the value that a person typed for a point, and refuses a value that it cannot have."""

from collections.abc import Mapping
from math import inf, isfinite
from typing import NamedTuple

from historian.files.numbers import AmbiguousNumber, plain_number
from historian.model.errors import UsageError
from historian.model.quantities import format_amount
from historian.model.samples import Column

_MAX_READING = 1e15
"""A larger reading of a counter has more digits than are stored."""


class TypedPoint(NamedTuple):
    """A point with all that decides which values a person may type for it."""

    name: str
    """DEVICE.POINT"""
    column: Column
    states: Mapping[int, str]
    valid: tuple[float, float] | None

    def read(self, text: str) -> float:
        """Return the value for a number or for the name of a state, or raise a UsageError."""
        text = " ".join(text.split())
        named = [code for code, name in self.states.items() if name == text] or [
            code for code, name in self.states.items() if name.casefold() == text.casefold()
        ]
        value = float(named[0]) if len(named) == 1 else self._number(text)
        if fault := self._fault(value):
            raise UsageError(f"{self.show(value)} is {fault}. Nothing was stored.")
        return value

    def show(self, value: float) -> str:
        """Return the value with its unit, or with the name of its state."""
        if value % 1 == 0 and (name := self.states.get(int(value))):
            return f"{name} ({format_amount(value)})"
        return format_amount(value, self.column.unit)

    def _number(self, text: str) -> float:
        try:
            plain = plain_number(text, lambda mark: self._decimal_mark(text, mark))
        except AmbiguousNumber:
            whole, part = text.split(",")
            raise UsageError(
                f'The comma in "{text}" can be a decimal mark or a thousands mark. '
                f"Write {whole}.{part} or {whole}{part}. Nothing was stored."
            ) from None
        if plain and isfinite(value := float(plain)):
            return value + 0.0  # This turns -0 into 0.
        if self.states:
            raise UsageError(f'"{text}" is not a state of {self.name}. {self._list_states()}.')
        raise UsageError(
            f'"{text}" is not a number. Write a value like 11.2 or 11,2, without its unit.'
        )

    def _decimal_mark(self, text: str, mark: str) -> str:
        """Return the decimal mark of a number such as 1.234 or 1,234, or "" if it is not certain.

        A point is a decimal point, as in every command. A comma is a decimal comma if the number
        would otherwise be outside `valid`.
        """
        low, high = self.valid or (-inf, inf)
        is_certain = mark == "." or not low <= float(plain_number(text, lambda _: ".")) <= high
        return mark if is_certain else ""

    def _fault(self, value: float) -> str:
        low, high = self.valid or (-inf, inf)
        counting = self.column.counting
        if not low <= value <= high:
            limits = f"{format_amount(low)} to {format_amount(high)}"
            return f"outside the range of {self.name} in `valid`, {limits}"
        if self.states and not self.column.unit and value not in self.states:
            return f"not a state of {self.name}. {self._list_states()}"
        if counting and abs(value) >= _MAX_READING:
            return f"too large for a reading of {self.name}"
        is_by_eye = self.column.origin == "entered"
        if is_by_eye and counting and (end := counting.rollover) and not counting.net:
            return "" if 0 <= value < end else f"not a reading of {self.name}, which wraps at {end}"
        return ""

    def _list_states(self) -> str:
        return f"Its states are: {', '.join(self.states.values())}"
