"""Writes TOML. Text from outside stays text, in the file and on a terminal."""

from collections.abc import Mapping
from typing import Any

from historian.model.text import one_line


def table(header: str, keys: Mapping[str, Any], remarks: Mapping[str, str] | None = None) -> str:
    """`[header]` and its keys, each with its remark. A key whose value is None is left out."""
    lines = [f"[{header}]"]
    for key, value in keys.items():
        if value is not None:
            remark = (remarks or {}).get(key)
            lines.append(f"{key} = {literal(value)}" + (f"  {comment(remark)}" if remark else ""))
    return "\n".join(lines) + "\n"


def comment(text: str) -> str:
    return f"# {one_line(text)}"


def literal(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    if isinstance(value, int | float):
        return repr(value)
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(literal, value))}]"
    return '"' + "".join(map(_escaped, str(value))) + '"'


def _escaped(char: str) -> str:
    if char in '"\\':
        return "\\" + char
    return char if char.isprintable() else f"\\U{ord(char):08X}"
