"""The `influxdb` output.

Writing a line twice is harmless, and fields written apart merge into one point. So after a refusal
the batch is written again in parts, until only the values at fault are left out.
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from historian.model.batch import Batch
from historian.model.events import Row
from historian.outputs.comparing import ReadsBack, Tags
from historian.outputs.delivery import Rejection
from historian.outputs.influx_options import InfluxOptions
from historian.outputs.line_protocol import Encoder, Line
from historian.outputs.read_ahead import EncodesAhead
from historian.sdk.output import Output, Rejected, Unavailable

if TYPE_CHECKING:
    from historian.outputs.influx_server import InfluxServer, Refusal

Key = tuple[str, bytes]
"""A measurement and a field: what has a type in InfluxDB."""


@dataclass
class _Encoded(Batch):
    lines: list[bytes] = field(default_factory=list)


class InfluxOutput(Output, EncodesAhead, ReadsBack):
    """InfluxDB 1, 2 or 3"""

    sdk_version = 1
    options_model = InfluxOptions

    def __init__(self, site: str, options: InfluxOptions) -> None:
        super().__init__(site, options)
        self._encoder = Encoder(site)
        self._server: InfluxServer | None = None

    def encoded(self, batch: Batch) -> _Encoded:
        if isinstance(batch, _Encoded):
            return batch
        return _Encoded(batch.polls, batch.events, batch.rows, self._encoder.encode(batch))

    def send(self, batch: Batch) -> None:
        lines = self.encoded(batch).lines
        if not lines:
            return
        server = self._connected()
        try:
            if refusal := server.write(lines):
                rejection = _Sieve(server).sort_out(list(self._encoder.lines(batch)), refusal)
                if rejection.values:
                    raise Rejected(rejection.reason, count=rejection.values)
        except Unavailable:
            self.close()  # What answers next may be another version.
            raise

    def row_sums(self, measurement: str, every_ms: int) -> Iterator[Row]:
        # Rows that a wrong clock has put into the future count too.
        return self._select(
            'count("quantity") AS "rows", sum("quantity") AS "total"',
            measurement,
            f"time >= 0 AND time < now() + 3660d GROUP BY time({every_ms}ms), * fill(none)",
        )

    def rows(self, measurement: str, tags: Tags, start_ms: int, end_ms: int) -> Iterator[Row]:
        where = "".join(f'"{key}" = {_literal(value)} AND ' for key, value in tags.items())
        during = f"time >= {start_ms}ms AND time < {end_ms}ms"
        return self._select("*", measurement, f"{where}{during} GROUP BY *")

    def close(self) -> None:
        if self._server:
            self._server.close()
            self._server = None

    def _select(self, what: str, measurement: str, rest: str) -> Iterator[Row]:
        query = (
            f'SELECT {what} FROM "{measurement}" WHERE "site" = {_literal(self.site)} AND {rest}'
        )
        for series in self._connected().query(query):
            tags = {key: each for key, each in series["tags"].items() if each and key != "site"}
            for time_ns, *values in series["values"]:
                named = zip(series["columns"][1:], values, strict=True)
                fields = {key: each for key, each in named if each is not None}
                yield Row(measurement, time_ns, tags, fields)

    def _connected(self) -> "InfluxServer":
        # influxdb-client takes 0.4 s to import, which reading a configuration must not pay.
        from historian.outputs.influx_server import InfluxServer

        self._server = self._server or InfluxServer(self.options)
        return self._server


def _literal(text: str) -> str:
    return "'{}'".format(text.replace("\\", "\\\\").replace("'", "\\'"))


class _Sieve:
    """Gets as much of one refused batch into the server as it will take."""

    def __init__(self, server: "InfluxServer") -> None:
        self._server = server
        self._max_lines = sys.maxsize

    def sort_out(self, lines: list[Line], refusal: "Refusal") -> Rejection:
        """Write again, in parts, the lines that met this refusal."""
        if refusal.kind == "too_large":
            self._max_lines = max(1, (len(lines) + 1) // 2)
        if parts := _parts(lines, refusal):
            return self._write(parts[0]).plus(self._write(parts[1]))
        # The server counts lines and does not say which. Retention drops the oldest.
        oldest = sorted(lines, key=lambda line: line.time_ns)[: refusal.dropped_lines or None]
        return Rejection(sum(len(line.fields) for line in oldest), refusal.message)

    def _write(self, lines: list[Line]) -> Rejection:
        if len(lines) > self._max_lines:
            first, second = _halves(lines)
            return self._write(first).plus(self._write(second))
        refusal = self._server.write([line.encode() for line in lines])
        return self.sort_out(lines, refusal) if refusal else Rejection()


def _parts(lines: list[Line], refusal: "Refusal") -> tuple[list[Line], list[Line]] | None:
    """The split most likely to part the guilty from the rest. None if there is no need or way."""
    if refusal.kind == "dropped" and refusal.dropped_lines:
        return None
    if refusal.kind != "conflict" and len(lines) > 1:
        return _halves(lines)
    keys = sorted({(line.measurement, key) for line in lines for key in line.fields})
    if len(keys) == 1:
        return None
    quoted = refusal.message.replace("'", '"').encode()
    suspects = {key for key in keys if b'"%b"' % key[1] in quoted}
    if not 0 < len(suspects) < len(keys):
        suspects = set(keys[: len(keys) // 2])
    return _only(lines, set(keys) - suspects), _only(lines, suspects)


def _halves(lines: list[Line]) -> tuple[list[Line], list[Line]]:
    return lines[: len(lines) // 2], lines[len(lines) // 2 :]


def _only(lines: list[Line], keys: set[Key]) -> list[Line]:
    kept = []
    for line in lines:
        fields = {key: text for key, text in line.fields.items() if (line.measurement, key) in keys}
        if fields:
            kept.append(line._replace(fields=fields))
    return kept
