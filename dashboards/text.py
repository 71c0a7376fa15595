"""Escapes text from users and instruments, so that Grafana shows it and does not interpret it."""

import re

from historian.model.text import one_line

_VARIABLE = re.compile(r"\$(?=[\w{])|\[(?=\[)")
_MARKUP = re.compile(r"[\\`*_\[\]<>&~|#]")


def plain(text: str) -> str:
    """Return text for a title or a unit, as one line in which Grafana finds no variable."""
    return _VARIABLE.sub("\\g<0>\N{WORD JOINER}", one_line(text))


def markdown(text: str) -> str:
    """Return text for a description, with variables and Markdown escaped."""
    return _MARKUP.sub(r"\\\g<0>", plain(text))


def unit_id(unit: str) -> str:
    """Return the unit as a suffix. Grafana's own units rescale, and would show 1500 L as 1.5 kL."""
    return f"suffix:{plain(unit)}" if plain(unit) else "none"
