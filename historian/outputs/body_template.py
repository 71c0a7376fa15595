"""The `body` of a webhook: the user's text, with placeholders such as `{message}`.

What is inserted is escaped for the Content-Type, so it can never change the structure of the body.
"""

import html
import json
import re
from collections.abc import Callable, Collection, Mapping
from functools import partial
from urllib.parse import quote_plus

from historian.model.names import suggest
from historian.model.text import printable

JSON = "application/json"
MAX_CHARACTERS = 1800
"""The usual limit of one inserted text. A whole message in Discord may have 2,000 characters."""
PLACEHOLDER = re.compile(
    r"\{(?P<double>\{)? *(?P<name>[A-Za-z_.$][\w.-]*) *(?P<options>[:|][^{}\"'\n]*)?\}(?(double)\})"
)
_JSON_PART = re.compile(rf'"(?:[^"\\]|\\.)*+"|{PLACEHOLDER.pattern}', re.DOTALL)
"""A JSON string, or a placeholder outside any string."""
_ESCAPES: dict[str, Callable[[str], str]] = {
    JSON: lambda text: json.dumps(text)[1:-1],
    "application/x-www-form-urlencoded": partial(quote_plus, errors="replace"),
    "text/plain": partial(printable, keep="\n"),
}

Values = Mapping[str, str | int]


def media_type(content_type: str) -> str:
    """Return the type without its parameters, or raise ValueError if it cannot be escaped."""
    name = content_type.partition(";")[0].strip().lower()
    if name.endswith("+json"):
        return JSON
    if name not in _ESCAPES:
        raise ValueError(f"Content-Type must be one of {', '.join(_ESCAPES)}")
    return name


def check(template: str, media: str, names: Collection[str]) -> None:
    """Raise ValueError if the template cannot give a valid body."""
    if not template.strip():
        raise ValueError("is empty; write a template, or remove the key")
    body = fill(template, media, dict.fromkeys(names, "x"))
    if media != JSON:
        return
    try:
        json.loads(body)
    except json.JSONDecodeError as error:
        raise ValueError(
            f"is not valid JSON ({error.msg.removesuffix(' at')} in its line {error.lineno}); "
            """write it like '{"text": "{text}"}', or give another Content-Type in headers"""
        ) from None
    except RecursionError:
        raise ValueError("is nested too deeply") from None


def fill(template: str, media: str, values: Values) -> bytes:
    """Return the body in UTF-8."""

    def in_text(text: str) -> str:
        return PLACEHOLDER.sub(lambda found: _ESCAPES[media](str(_value(found, values))), text)

    def in_json(found: re.Match[str]) -> str:
        if found["name"]:  # Outside quotes, a placeholder is a whole JSON value.
            return json.dumps(_value(found, values))
        # TOML turns \n between double quotes into a line break, which JSON does not allow.
        return in_text(found[0].replace("\n", "\\n"))

    body = _JSON_PART.sub(in_json, template) if media == JSON else in_text(template)
    return body.encode(errors="replace")


def _value(found: re.Match[str], values: Values) -> str | int:
    name, options = found["name"], re.split("[:|]", found["options"] or "")[1:]
    if name not in values:
        raise ValueError(f"{found[0]} is not a placeholder; {suggest(name, values)}")
    limit, is_html = MAX_CHARACTERS, False
    for option in map(str.strip, options):
        if re.fullmatch("[1-9][0-9]{0,8}", option):
            limit = int(option)
        elif option == "html":
            is_html = True
        else:
            raise ValueError(f"{found[0]} has an unknown option; write {{{name}:html}} or a length")
    value = values[name]
    if isinstance(value, int):
        return value
    if len(value) > limit:
        value = value[: limit - 1] + "…"
    return html.escape(value, quote=False) if is_html else value
