"""Reads numbers as spreadsheets write them: 1234.5, 1234,5, 1,234.5, 1.234,5 or 1 234,5.

A number that can be read in two ways, such as 1,234, is never guessed.
"""

import re
from collections.abc import Callable

_GROUPING = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}]\d{{2,3}})*[{other}]\d{{3}})"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}


class AmbiguousNumber(ValueError):
    """The number's only mark may be a decimal mark or a thousands mark."""


def possible_marks(text: str) -> str:
    """Return the decimal marks with which the text is a number: ".", ",", both or none."""
    text = _without_spaces(text)
    return "".join([mark for mark, form in _FORMS.items() if form.fullmatch(text)])


def plain_number(text: str, decimal_mark: Callable[[str], str]) -> str:
    """Return the number as Python writes it, or "" if the text is not a number.

    If the text is ambiguous, `decimal_mark` is called with the mark that it contains. Unless that
    returns one decimal mark, AmbiguousNumber is raised.
    """
    text = _without_spaces(text)
    if ambiguous := _AMBIGUOUS.fullmatch(text):
        mark = decimal_mark(ambiguous[1])
        if len(mark) != 1:
            raise AmbiguousNumber
    elif not (mark := next((each for each, form in _FORMS.items() if form.fullmatch(text)), "")):
        return ""
    return text.replace("," if mark == "." else ".", "").replace(",", ".")


def _without_spaces(text: str) -> str:
    return _GROUPING.sub("", text).replace("−", "-")
