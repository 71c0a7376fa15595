"""Makes text from users and instruments safe to show. A terminal executes nothing in the result."""

import re

# Control characters, line separators, direction overrides and lone surrogates.
UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str, keep: str = "", *, show_invisible: bool = False) -> str:
    """Replace control characters with escapes such as `\\x1b`, except those in `keep`.

    With `show_invisible`, also replace harmless invisible characters, such as a no-break space.
    """
    if text.isprintable():
        return text
    return "".join(
        char
        if char.isprintable() or char in keep or not (show_invisible or UNPRINTABLE.match(char))
        else ascii(char)[1:-1]
        for char in text
    )


def one_line(text: str) -> str:
    """Replace each run of spaces, line breaks and control characters with one space."""
    return " ".join("".join(each if each.isprintable() else " " for each in text).split())
