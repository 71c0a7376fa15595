"""Reads numbers and times from a payload. What is not certain raises `BadPayload`, with the cause.

The numbers of a JSON document stay text until a point needs one, so no other part can be too large.
"""

import json
import re
from collections.abc import Iterable
from datetime import datetime, tzinfo
from math import isfinite
from typing import Any

MAX_PAYLOAD_BYTES = 64_000
MISSING = object()
"""The result of `find` for a key that is not there."""

_NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")
_WHOLE_NUMBER = re.compile(r"[+-]?[0-9]+")
_DATE_AND_TIME = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}[T ][0-9]{2}:[0-9]{2}")
_INDEX = re.compile(r"\.?(?:\[([0-9]{1,6})\]|([0-9]{1,6}))")
_WORDS = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}
_EXACT_BELOW = 2.0**53
_SECONDS_BELOW = 1e11
_PADDING = " \t\r\n\0"
_SHOWN_CHARACTERS = 80
_TWICE = object()


class BadPayload(ValueError):
    """The message says what is wrong, and shows the part of the payload."""


def text_of(payload: bytes) -> str:
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise BadPayload(f"the payload has more than {MAX_PAYLOAD_BYTES:,} bytes")
    try:
        return payload.decode("utf-8-sig").strip(_PADDING)
    except UnicodeDecodeError:
        raise BadPayload("the payload is not text in UTF-8") from None


def parse_json(text: str) -> Any:
    try:
        return json.loads(
            text, parse_int=str, parse_float=str, parse_constant=str, object_pairs_hook=_object
        )
    except RecursionError:
        raise BadPayload("the JSON is nested too deeply") from None
    except ValueError:
        raise BadPayload(f"the payload {shown(text)} is not JSON") from None


def find(node: Any, key: str) -> Any:
    """Return the part at a key such as `a.b`, `a.0` or `a[0]`, or `MISSING`.

    A name in the document may itself have dots or brackets.
    """
    found = list(_found(node, "." + key))
    if len(found) > 1 or any(each is _TWICE for each in found):
        raise BadPayload(f'the JSON has "{key}" twice')
    return found[0] if found else MISSING


def plain_number(text: str) -> float | None:
    """Return the number that is the whole payload. It may be in quotes."""
    if text.startswith(("{", "[")):
        raise BadPayload(f"the payload {shown(text)} is no plain number; give the point a key")
    is_quoted = len(text) > 1 and text[0] == text[-1] == '"'
    return number(None if text == "null" else text[1:-1] if is_quoted else text)


def number(node: Any) -> float | None:
    """Return the number of a part of a document, or None for `null`."""
    if node is None:
        return None
    text = as_text(node).strip(_PADDING)
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if not _NUMBER.fullmatch(text):
        raise BadPayload(f"{_described(node)} is not a number")
    value = float(text)
    if not isfinite(value) or (abs(value) >= _EXACT_BELOW and _WHOLE_NUMBER.fullmatch(text)):
        raise BadPayload(f"{shown(text)} is too large to be stored exactly")
    return value + 0.0  # This makes -0.0 into 0.0.


def time_ms(node: Any, zone: tzinfo | None, now_ms: int) -> int:
    """Return a time in ISO 8601, or in seconds or milliseconds since 1970, as milliseconds."""
    text = as_text(node)
    if _NUMBER.fullmatch(text) and isfinite(count := float(text)) and count >= 0:
        return round(count * 1000 if count < _SECONDS_BELOW else count)
    try:
        moment = datetime.fromisoformat(text if _DATE_AND_TIME.match(text) else "")
        if moment.tzinfo or zone:
            # At the end of summer time, a local hour comes twice.
            both = (moment.replace(tzinfo=moment.tzinfo or zone, fold=fold) for fold in (0, 1))
            times_ms = (round(each.timestamp() * 1000) for each in both)
            return min(times_ms, key=lambda each: abs(each - now_ms))
    except (ValueError, OverflowError):
        raise BadPayload(f"{_described(node)} is not a time") from None
    raise BadPayload(f"the time {shown(text)} has no offset; give the device a timezone")


def as_text(node: Any) -> str:
    """Return a text, a number or a boolean as it was written. Anything else gives ""."""
    return node if isinstance(node, str) else json.dumps(node) if isinstance(node, bool) else ""


def shown(text: str) -> str:
    return f"'{text[:_SHOWN_CHARACTERS]}{'…' * (len(text) > _SHOWN_CHARACTERS)}'"


def _described(node: Any) -> str:
    if isinstance(node, dict):
        return f"an object with the keys {shown(', '.join(node))}"
    return "a list" if isinstance(node, list) else "null" if node is None else shown(as_text(node))


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, value in pairs:
        found[name] = _TWICE if name in found else value
    return found


def _found(node: Any, rest: str) -> Iterable[Any]:
    """Yield each part that `rest` can mean. It begins with a dot or a bracket."""
    if not rest or node is _TWICE:
        yield node
    elif isinstance(node, list) and (index := _INDEX.match(rest)):
        position, after = int(index[1] or index[2]), rest[index.end() :]
        if position < len(node) and after[:1] in ("", ".", "["):
            yield from _found(node[position], after)
    elif isinstance(node, dict) and rest[0] == ".":
        for end in range(2, len(rest) + 1):
            if rest[end : end + 1] in ("", ".", "[") and rest[1:end] in node:
                yield from _found(node[rest[1:end]], rest[end:])
