"""Records as InfluxDB line protocol. No I/O.

Every number is written as a float that reads back exactly, and every time in nanoseconds. No text
can end its line or its field early.
"""

import re
from collections.abc import Iterator, Mapping
from math import isfinite
from typing import NamedTuple

import orjson

from historian.model.batch import Batch
from historian.model.events import Event, Row
from historian.model.samples import Layout, Poll

_MAX_TEMPLATES = 20_000
_NO_VALUE = b"null"  # What orjson makes of NaN and infinity.
_CONTROL = re.compile(r"[\x00-\x1f\x7f]")
# A backslash in these places has no spelling that InfluxDB 1, 2 and 3 all read alike.
_UNSPELLABLE = re.compile(r"\\(?=[\\,= ]|$)")
_SEPARATOR = re.compile(r"[,= ]")


class Line(NamedTuple):
    """A line in pieces, so that fields can be sent apart. All bytes are already escaped."""

    measurement: str
    series: bytes
    fields: dict[bytes, bytes]
    time_ns: int

    def encode(self) -> bytes:
        """The line, without its newline."""
        fields = b",".join(map(b"=".join, self.fields.items()))
        return b"%b %b %d" % (self.series, fields, self.time_ns)


class _Template:
    """Everything about a layout's lines that is the same in every poll."""

    def __init__(self, site: str, layout: Layout) -> None:
        self.layout = layout
        self.keys = [_name(column.name) for column in layout.columns]
        tags = {"site": site, "device": layout.device}
        self.good = _series(layout.measurement, {**tags, "quality": "good"})
        self.uncertain = _series(layout.measurement, {**tags, "quality": "uncertain"})
        self._parts = [part for key in self.keys for part in (b",%b=" % key, b"")] + [b""]
        self._parts[0] = b"%b %b" % (self.good, self._parts[0][1:])

    def whole(self, poll: Poll, numbers: bytes) -> bytes:
        """The line of a poll in which every point is good."""
        parts = self._parts.copy()
        parts[1::2] = numbers.split(b",")
        parts[-1] = b" %d" % (poll.time_ms * 1_000_000)
        return b"".join(parts)

    def lines(self, poll: Poll, numbers: bytes) -> Iterator[Line]:
        """One line for each quality that the poll has values of."""
        pairs = zip(self.keys, numbers.split(b","), strict=False)
        good = {key: number for key, number in pairs if number != _NO_VALUE}
        uncertain = {}
        for position, mark in poll.marks.items():
            number = good.pop(self.keys[position], None)
            if number and mark.quality == "uncertain":
                uncertain[self.keys[position]] = number
        for series, fields in ((self.good, good), (self.uncertain, uncertain)):
            if fields:
                yield Line(self.layout.measurement, series, fields, poll.time_ms * 1_000_000)


class Encoder:
    """Writes one site's records."""

    def __init__(self, site: str) -> None:
        self._site = site
        self._templates: dict[int, _Template] = {}

    def encode(self, batch: Batch) -> list[bytes]:
        """The same as encoding each of `lines`, only faster."""
        encoded = []
        for poll in batch.polls:
            template, numbers = self._template(poll.layout), _numbers(poll)
            if numbers and not poll.marks and b"n" not in numbers:
                encoded.append(template.whole(poll, numbers))
            else:
                encoded.extend(map(Line.encode, template.lines(poll, numbers)))
        encoded.extend(map(Line.encode, self._row_lines(batch)))
        return encoded

    def lines(self, batch: Batch) -> Iterator[Line]:
        """The batch's lines. Bad samples, and lines that would have no field, are left out."""
        for poll in batch.polls:
            yield from self._template(poll.layout).lines(poll, _numbers(poll))
        yield from self._row_lines(batch)

    def _row_lines(self, batch: Batch) -> Iterator[Line]:
        for row in (*map(_event_row, batch.events), *batch.rows):
            fields = {
                _name(key): _string(value) if isinstance(value, str) else orjson.dumps(float(value))
                for key, value in row.fields.items()
                if isinstance(value, str) or (value is not None and isfinite(value))
            }
            if fields:
                series = _series(row.measurement, {**row.tags, "site": self._site})
                yield Line(row.measurement, series, fields, row.time_ns)

    def _template(self, layout: Layout) -> _Template:
        # By identity, which is far cheaper than equality. The template keeps the layout alive.
        template = self._templates.get(id(layout))
        if template is None:
            if len(self._templates) >= _MAX_TEMPLATES:
                self._templates.clear()
            template = self._templates[id(layout)] = _Template(self._site, layout)
        return template


def _numbers(poll: Poll) -> bytes:
    """The values between commas, each in the shortest form that reads back exactly."""
    return orjson.dumps(poll.values)[1:-1]


def _event_row(event: Event) -> Row:
    tags = {
        "device": event.device,
        "kind": event.kind,
        "subject": event.subject,
        "severity": event.severity,
    }
    fields = {"message": event.message, "old": event.old, "new": event.new, "actor": event.actor}
    # Two events of one millisecond and series would otherwise merge.
    return Row("events", event.time_ms * 1_000_000 + event.id % 1_000_000, tags, fields)


def _series(measurement: str, tags: Mapping[str, str]) -> bytes:
    pairs = (_name(key) + b"=" + _name(value) for key, value in sorted(tags.items()) if value)
    return b",".join((_name(measurement), *pairs))


def _name(text: str) -> bytes:
    if not text.isidentifier():
        text = _UNSPELLABLE.sub("\N{FULLWIDTH REVERSE SOLIDUS}", _CONTROL.sub(" ", text))
        text = _SEPARATOR.sub(r"\\\g<0>", text)
    return text.encode(errors="replace")


def _string(text: str) -> bytes:
    return b'"%b"' % text.replace("\\", "\\\\").replace('"', '\\"').encode(errors="replace")
