import json
from pathlib import Path

from historian.sdk import Options, Output, Rejected, Unavailable

EVENT_FIELDS = ("time_ms", "id", "device", "kind", "subject", "severity")
EVENT_TEXTS = ("message", "old", "new", "actor")


class JournalOptions(Options):
    file: Path
    refuse: str = ""
    """A point whose samples it never takes."""


class Journal(Output):
    """One JSON list a line: the kind of record, its time in milliseconds, and the rest."""

    sdk_version = 1
    options_model = JournalOptions

    def __init__(self, site, options):
        super().__init__(site, options)
        self._file = None

    def send(self, batch):
        if any(sample.point == self.options.refuse for sample in batch.samples()):
            raise Rejected(f"{self.site} takes no {self.options.refuse}")
        records = [
            ["sample", time_ms, device, point, value, unit, quality, reason]
            for time_ms, device, point, value, unit, quality, reason in batch.samples()
        ]
        for event in batch.events:
            records.append(["event", *(getattr(event, n) for n in EVENT_FIELDS + EVENT_TEXTS)])
        for row in batch.rows:
            time = divmod(row.time_ns, 10**6)
            records.append(["row", *time, row.measurement, dict(row.tags), dict(row.fields)])
        try:
            self._file = self._file or self.options.file.open("a", encoding="utf-8")
        except OSError as error:
            raise Unavailable(f"{error}; make its folder", retry_after_seconds=0.1) from None
        self._file.writelines(json.dumps(record, sort_keys=True) + "\n" for record in records)
        self._file.flush()

    def close(self):
        if self._file:
            self._file.close()
