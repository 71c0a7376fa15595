"""Loads the fonts of a PDF, and measures and wraps text in them.

A character that the fonts cannot show correctly is written as its code, never as a box.
"""

import re
import unicodedata
from collections.abc import Iterator
from functools import cache, lru_cache
from io import BytesIO
from typing import NamedTuple

import pymupdf_fonts  # type: ignore[import-untyped]
from reportlab.pdfbase.pdfmetrics import registerFont
from reportlab.pdfbase.ttfonts import TTFont

from historian.model.text import printable

REGULAR, BOLD = "figo", "figbo"
"""FiraGO, which has Latin, Greek, Cyrillic and Georgian letters."""
DIGITS, BOLD_DIGITS = "notos", "notosbo"
"""Noto Sans, for numbers. Its digits have equal widths, and those of FiraGO do not."""
CODE_START = "[U+"

_NEEDS_SHAPING = re.compile("[\u0590-\u109f\ufb1d-\ufdff\ufe70-\ufefc]")
"""Hebrew, Arabic, Thai and others. Letter by letter from the left, they would be misspelled."""
_INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u2060\ufe00-\ufe0f\ufeff]")


class Style(NamedTuple):
    font: str = REGULAR
    size: float = 8.5
    colour: str = "#1a1f26"

    def width(self, text: str) -> float:
        return _width(self.font, text) * self.size


@cache
def load_font(name: str) -> TTFont:
    font = TTFont(name, BytesIO(pymupdf_fonts.myfont(name)), asciiReadable=True)
    registerFont(font)
    return font


@lru_cache(maxsize=4096)
def _width(font: str, text: str) -> float:
    return load_font(font).stringWidth(text, 1)


def showable(text: str) -> str:
    """Return text on one line, with only characters that the fonts have."""
    text = printable(" ".join(text.split()))
    if text.isascii():
        return text
    return "".join(map(_showable, unicodedata.normalize("NFC", _INVISIBLE.sub("", text))))


def _showable(char: str) -> str:
    glyphs = load_font(REGULAR).face.charToGlyph
    # ℃ can also be written as °C, and a rare letter as a usual one with an accent.
    for form in (char, unicodedata.normalize("NFKD", char)):
        if all(glyphs.get(ord(each)) for each in form) and not _NEEDS_SHAPING.search(form):
            return form
    return f"{CODE_START}{ord(char):04X}]"


def wrapped(text: str, style: Style, width: float, most_lines: int | None = None) -> list[str]:
    """Return the showable lines of a text. Beyond `most_lines`, its middle is left out."""
    lines: list[str] = []
    for word in showable(text).split():
        if lines and style.width(joined := f"{lines[-1]} {word}") <= width:
            lines[-1] = joined
        else:
            lines += _pieces(word, style, width)
    if most_lines and len(lines) > most_lines:
        return [*lines[: most_lines - 2], "…", lines[-1]]
    return lines


def shortened(text: str, style: Style, width: float) -> str:
    """Return as much of a text as fits on one line."""
    if style.width(text := showable(text)) <= width:
        return text
    return next(_pieces(text, style, width - style.width("…"))).rstrip() + "…"


def _pieces(text: str, style: Style, width: float) -> Iterator[str]:
    """Divide text between any two characters, where it is wider than a line."""
    start, used = 0, 0.0
    if style.width(text) > width:
        for position, char in enumerate(text):
            if (used := used + style.width(char)) > width and position > start:
                yield text[start:position]
                start, used = position, style.width(char)
    yield text[start:]
