"""Text from users and instruments, made safe for the places where Grafana would read into it."""

import re

from historian.model.text import one_line

_VARIABLE = re.compile(r"\$(?=[\w{])|\[(?=\[)")
_MARKUP = re.compile(r"[\\`*_\[\]<>&~|#]")


def plain(text: str) -> str:
    """For titles and units: one line, in which nothing is taken for a variable."""
    return _VARIABLE.sub("\\g<0>\N{WORD JOINER}", one_line(text))


def markdown(text: str) -> str:
    """For descriptions."""
    return _MARKUP.sub(r"\\\g<0>", plain(text))


def unit_id(unit: str) -> str:
    """Always a suffix: Grafana's own units rescale, and would show 1500 L as 1.5 kL."""
    return f"suffix:{plain(unit)}" if plain(unit) else "none"
