"""Declares the arguments of the API. One declaration gives both the parsing and the description.

An argument that is unknown, empty or wrongly repeated is refused. It is never ignored.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, get_args

from historian.model.errors import UsageError
from historian.model.events import EventKind
from historian.model.names import suggest
from historian.model.periods import Period
from historian.model.queries import Aggregation

Asked = Mapping[str, Any]
"""The value of each argument of a route, by name. That of a repeatable argument is a list."""

_OPTION_OR_QUOTATION = re.compile(
    r"""`[^`]*`|"[^"]*"|(?<![-\w'])--([a-z]+)(?: (\d\w*|(?<=--agg )[\w,]+))?"""
)
_SPACE_BEFORE_OFFSET = re.compile(r"([T ]\d\d:[\d:.]+) (?=\d\d:?\d\d$)")


@dataclass(frozen=True)
class Argument:
    name: str
    meaning: str
    example: str = ""
    choices: Sequence[str] = ()
    default: str | bool | None = None
    is_repeatable: bool = False
    is_required: bool = False

    def parse(self, texts: Sequence[str]) -> Any:
        """Return the value of the argument from the texts that were given for it."""
        if self.is_required and not texts:
            raise UsageError(f"`{self.name}` is missing. Add it, as in {self._usage}.")
        if len(texts) > 1 and not self.is_repeatable:
            raise UsageError(f"`{self.name}` is given {len(texts)} times. Give it only once.")
        if not all(text.strip() for text in texts):
            raise UsageError(f"`{self.name}` is empty. Give it a value, as in {self._usage}.")
        values = [self._value(text) for text in texts]
        if self.is_repeatable:
            return values
        return values[0] if values else self.default

    def schema(self) -> dict[str, Any]:
        """Return the JSON Schema of the values that `parse` accepts."""
        schema = self._value_schema()
        if self.is_repeatable:
            return {"type": "array", "items": schema, "minItems": int(self.is_required)}
        return schema if self.default is None else schema | {"default": self.default}

    @property
    def _usage(self) -> str:
        return f"`{self.name}={self.example or self.choices[0]}`"

    def _value(self, text: str) -> Any:
        if self.choices and text not in self.choices:
            raise UsageError(f'`{self.name}` cannot be "{text}"; {suggest(text, self.choices)}')
        return text

    def _value_schema(self) -> dict[str, Any]:
        if self.choices:
            return {"type": "string", "enum": list(self.choices)}
        return {"type": "string", "minLength": 1, "examples": [self.example]}


class _Flag(Argument):
    def _value(self, text: str) -> bool:
        return bool(super()._value(text.lower()) == "true")  # Python's clients send "True".

    def _value_schema(self) -> dict[str, Any]:
        return {"type": "boolean"}


class _Time(Argument):
    def _value(self, text: str) -> str:
        """Restore the + of an offset. In an address, a + means a space."""
        return _SPACE_BEFORE_OFFSET.sub(r"\1+", text)


class _PointName(Argument):
    _PATTERN = r"^[^.]+\.[^.]+$"

    def _value(self, text: str) -> str:
        if not re.match(self._PATTERN, text):
            raise UsageError(
                f'`point` cannot be "{text}". Write one DEVICE.POINT, as in {self._usage}, '
                "and repeat the argument for more points."
            )
        return text

    def _value_schema(self) -> dict[str, Any]:
        return super()._value_schema() | {"pattern": self._PATTERN}


DEVICE = Argument("device", "Only this device.", "water")
ONE_DEVICE = Argument("device", "The device.", "water", is_required=True)
POINT = _PointName(
    "point",
    "A point, as DEVICE.POINT. Use it instead of `device`.",
    "water.flow",
    is_repeatable=True,
)
COUNTER = _PointName(
    "point", "A counter, as DEVICE.POINT.", "water.volume_sum", is_repeatable=True, is_required=True
)
FROM = _Time(
    "from",
    "Start here: 2026-03-01T14:30, 2026-03-01, 2026-03, today, yesterday or -2h. A time without "
    "an offset is in the site's time zone.",
    "yesterday",
)
TO = _Time("to", "Stop just before this time.", "today")
EVERY = Argument("every", "One row for each period of this length: 15m, 1h, day, month.", "1h")
AGG = Argument(
    "agg",
    f"With `every`, one or more of {', '.join(get_args(Aggregation))}. The default is mean.",
    "min,max",
    is_repeatable=True,
)
BETWEEN = Argument("between", "Only this part of each day.", "02:00-04:00")
WIDE = _Flag(
    "wide",
    "One row for each time, with a key for each point.",
    choices=("true", "false"),
    default=False,
)
BY = Argument("by", "The period of each row.", choices=get_args(Period), default="day")
KIND = Argument("kind", "Only events of this kind.", choices=get_args(EventKind))
FORMAT = Argument(
    "format", "A JSON array of rows, or a file.", choices=("json", "csv", "xlsx"), default="json"
)


def parse_arguments(declared: Sequence[Argument], given: Mapping[str, Sequence[str]]) -> Asked:
    """Return the value of every declared argument, or raise a UsageError."""
    names = [each.name for each in declared]
    for name in given:
        if name not in names:
            raise UsageError(f'This address has no argument "{name}"; {suggest(name, names)}')
    asked = {each.name: each.parse(given.get(each.name, ())) for each in declared}
    if asked.get("device") and asked.get("point"):
        raise UsageError("Give either `device` or `point`. A point's name includes its device.")
    return asked


def in_api_words(message: str) -> str:
    """Rewrite a command's message, so that it names `from` instead of --from.

    A whole command in backticks, and what the user typed in quotation marks, stay as they are.
    """

    def reworded(found: re.Match[str]) -> str:
        return f"`{'='.join(filter(None, found.groups()))}`" if found[1] else found[0]

    return _OPTION_OR_QUOTATION.sub(reworded, message)
