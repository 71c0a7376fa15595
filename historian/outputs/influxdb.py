"""The `influxdb` output. It writes batches as line protocol, and reads rows back to compare."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from historian.model.batch import Batch
from historian.model.clock import SYSTEM_CLOCK, Clock
from historian.model.events import Row
from historian.model.times import DAY_MS, HOUR_MS
from historian.outputs.comparing import ReadsBack, Tags
from historian.outputs.delivery import Rejection
from historian.outputs.influx_options import InfluxOptions
from historian.outputs.influx_rejections import BatchWriter, RejectedFields
from historian.outputs.line_protocol import Encoder
from historian.outputs.read_ahead import EncodesAhead
from historian.sdk.output import Output, Rejected, Unavailable

if TYPE_CHECKING:
    from historian.outputs.influx_server import InfluxServer


@dataclass
class _Encoded(Batch):
    lines: list[bytes] = field(default_factory=list)


class InfluxOutput(Output, EncodesAhead, ReadsBack):
    """InfluxDB 1, 2 or 3"""

    sdk_version = 1
    options_model = InfluxOptions

    def __init__(self, site: str, options: InfluxOptions, clock: Clock = SYSTEM_CLOCK) -> None:
        super().__init__(site, options)
        self._clock = clock
        self._encoder = Encoder(site)
        self._rejected = RejectedFields(clock)
        self._server: InfluxServer | None = None

    def encoded(self, batch: Batch) -> _Encoded:
        if isinstance(batch, _Encoded):
            return batch
        return _Encoded(batch.polls, batch.events, batch.rows, self._encoder.encode(batch))

    def send(self, batch: Batch) -> None:
        try:
            rejection = self._write(batch)
        except Unavailable:
            self.close()  # The next connection may reach another version of InfluxDB.
            raise
        if rejection.values:
            raise Rejected(rejection.reason, count=rejection.values)

    def row_sums(self, measurement: str, every_ms: int) -> Iterator[Row]:
        what = 'count("quantity") AS "rows", sum("quantity") AS "total"'
        groups = f"time({every_ms}ms), * fill(none)"
        # Include rows that a wrong clock has put into the future.
        end_ms = self._clock.now_ms() + 3660 * DAY_MS
        sums: dict[object, Row] = {}
        for row in self._select(what, measurement, {}, 0, end_ms, groups):
            key = frozenset(row.tags.items()), row.time_ns
            # An interval arrives in several parts if the query was split inside it.
            earlier = sums[key].fields if key in sums else {}
            fields = {k: float(v) + float(earlier.get(k, 0)) for k, v in row.fields.items()}
            sums[key] = Row(measurement, row.time_ns, row.tags, fields)
        return iter(sums.values())

    def rows(self, measurement: str, tags: Tags, start_ms: int, end_ms: int) -> Iterator[Row]:
        return self._select("*", measurement, tags, start_ms, end_ms, "*")

    def close(self) -> None:
        if self._server:
            self._server.close()
            self._server = None

    def _write(self, batch: Batch) -> Rejection:
        if self._rejected:
            lines = list(self._encoder.lines(batch))
            return BatchWriter(self._connected().write, self._rejected).write(lines)
        encoded = self.encoded(batch).lines
        if encoded and (error := self._connected().write(encoded)):
            writer = BatchWriter(self._connected().write, self._rejected)
            return writer.write_in_parts(list(self._encoder.lines(batch)), error)
        return Rejection()

    def _select(
        self, what: str, measurement: str, wanted: Tags, start_ms: int, end_ms: int, groups: str
    ) -> Iterator[Row]:
        """Query the rows. A range that is too long for InfluxDB 3 Core is queried in halves."""
        from historian.outputs.influx_server import TooManyFiles

        equal = (
            f'"{key}" = {_literal(each)}' for key, each in {"site": self.site, **wanted}.items()
        )
        where = " AND ".join((*equal, f"time >= {start_ms}ms", f"time < {end_ms}ms"))
        query = f'SELECT {what} FROM "{measurement}" WHERE {where} GROUP BY {groups}'
        try:
            found = self._connected().query(query)
        except TooManyFiles:
            if end_ms - start_ms < HOUR_MS:
                raise
            found, middle_ms = [], (start_ms + end_ms) // 2
            yield from self._select(what, measurement, wanted, start_ms, middle_ms, groups)
            yield from self._select(what, measurement, wanted, middle_ms, end_ms, groups)
        for series in found:
            tags = {key: each for key, each in series["tags"].items() if each and key != "site"}
            for time_ns, *values in series["values"]:
                named = zip(series["columns"][1:], values, strict=True)
                fields = {key: each for key, each in named if each is not None}
                yield Row(measurement, time_ns, tags, fields)

    def _connected(self) -> "InfluxServer":
        # influxdb-client takes 0.4 s to import, which would slow down reading a configuration.
        from historian.outputs.influx_server import InfluxServer

        self._server = self._server or InfluxServer(self.options)
        return self._server


def _literal(text: str) -> str:
    return "'{}'".format(text.replace("\\", "\\\\").replace("'", "\\'"))
