"""Gives a case to the real historian, by polling or by import, and reads back what it reports."""

import io
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from datetime import UTC, datetime
from decimal import Decimal
from functools import cache
from math import isfinite
from pathlib import Path
from typing import NamedTuple

from historian.cli.importing import import_
from historian.config.load import load_config, parse_config
from historian.history.report import ReportRow, report
from historian.model.batch import Changes
from historian.model.clock import Clock
from historian.model.samples import Poll
from historian.pipeline.pipeline import Pipeline
from historian.store import Reader, Store, database

RECONCILES = "excluded" in ReportRow._fields
"""False for release 0.1.0, which has no review, no `resets`, and no `excluded` or `wrapped`."""
if RECONCILES:
    from historian.history.review import doubtful_steps
    from historian.sources.reading import PointGroup, PollReading
    from tests.support.records import observed
else:
    from historian.device.reading import PointGroup, PollReading
    from historian.model.findings import Observation as observed  # noqa: N813

QUARTER_MS = 900_000
_POINT = "total"
_EXACT_IN_A_FILE = 10**15
"""Import reads a value as a float64, which holds 15 digits."""


class Result(NamedTuple):
    months: list
    """The report of all that is in the ledger."""
    hours: list
    """The report of the case's true span, with a quarter of an hour on each side."""
    after_correction: list
    """The report from the correction of a wrong byte order on, if there was one."""
    steps: list
    """What review lists."""
    reconciles: bool = RECONCILES


def configuration(case, reading):
    """Return the TOML of a case's bus and device, as configured at a reading."""
    name, total = _device(case), reading.total
    lines = [
        f"[buses.{name}]",
        f'port = "/dev/{name}"',
        f"[devices.{name}]",
        'adapter = "modbus"',
        f'bus = "{name}"',
        f"address = {total.address}",
        f'interval = "{case.interval_seconds}s"',
        f"[devices.{name}.points.{_POINT}]",
        f"register = {total.register}",
        f'type = "{total.type}"',
        f'order = "{total.order}"',
        f"scale = {total.scale}",
        'unit = "kWh"',
        'counter = "net"' if total.net else "counter = true",
        total.rollover and f"rollover = {total.rollover}",
        total.max_rate and f"max_rate = {total.max_rate}",
        total.resets and RECONCILES and "resets = true",
        reading.serial and f"[devices.{name}.points.serial_number]\nregister = 100\nsetting = true",
    ]
    return "".join(f"{line}\n" for line in lines if line)


def by_polling(case, folder):
    """Collect a case into a store of its own, and return the result."""
    collector = _Collector(case, folder)
    with collector.store:
        collector.collect()
    with Reader(collector.config.storage.path) as reader:
        return _result(reader, collector.config, case)


def can_be_imported(case):
    """Return whether a file can represent a case. A file has no edits or serial numbers."""
    first = case.readings[0]
    return not first.serial and all(
        each.total == first.total and (not each.is_true or abs(each.raw) < _EXACT_IN_A_FILE)
        for each in case.readings
    )


def by_import(cases, folder):
    """Import cases from one file, as the devices of one site, and return the results."""
    config_file, file = folder / "historian.toml", folder / "readings.csv"
    config_file.write_text(_site(configuration(case, case.readings[0]) for case in cases))
    file.write_text("time,device,point,value\n" + "".join(map(_rows, cases)))
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        import_(file, config_file=config_file)
    config = load_config(config_file)
    with Reader(config.storage.path) as reader:
        return [_result(reader, config, case) for case in cases]


class _Collector:
    """Does what the collector's threads do, at the times that the case gives."""

    def __init__(self, case, folder):
        self.case, self.folder, self.now = case, folder, case.polls[0]
        self.clock = Clock(
            wall=lambda: self.now.wall_ms / 1000,
            monotonic=lambda: self.now.monotonic,
            is_synchronised=lambda: None,
        )
        self._load(case.readings[0])
        self.config.storage.path.mkdir()
        (self.config.storage.path / database.FILE_NAME).write_bytes(_empty_store())
        self.store = Store(self.config.storage.path, clock=self.clock)
        self.changes = Changes()
        self.pipeline = Pipeline(self.config, self.store.states(), self.clock)

    def collect(self):
        readings = iter(self.case.readings)
        for poll in self.case.polls:
            reading = next(readings) if poll.answered else None
            if poll.restart:
                self._commit()
            self.now = poll
            if is_edited := reading and reading.total != self.total:
                self._load(reading)
            if poll.restart:
                self.pipeline = Pipeline(self.config, self.store.states(), self.clock)
            elif is_edited:
                self.pipeline.configure(self.config, self.changes)
            self.pipeline.process(self._observe(reading), self.changes)
            if poll.commit:
                self._commit()
        self._commit()

    def _load(self, reading):
        self.total = reading.total
        self.config = parse_config(_site([configuration(self.case, reading)]), self.folder)
        device = self.config.devices[_device(self.case)]
        adapter = device.make_adapter()
        self.group = PointGroup(device, adapter, adapter.points, device.interval_seconds)

    def _observe(self, reading):
        taken = PollReading(self.group)
        if reading:
            taken.set(_POINT, reading.raw)
        else:
            taken.mark([_POINT], "bad", "timeout")
        poll = Poll(self.group.layout, self.now.wall_ms, taken.values, taken.marks)
        serial = reading.serial if reading else ""
        return observed(poll, self.now.monotonic, taken.counts, serial, bool(reading))

    def _commit(self):
        self.pipeline.tick(self.changes)
        self.store.commit(self.changes)
        self.changes = Changes()


@cache
def _empty_store():
    """Return an empty store to copy, because copying is much faster than creating one."""
    with tempfile.TemporaryDirectory(prefix="world-") as folder:
        path = Path(folder) / database.FILE_NAME
        database.create(path)
        return path.read_bytes()


def _device(case):
    return f"meter{case.seed}"


def _site(devices):
    return 'site = "world"\n' + "".join(devices)


def _rows(case):
    device, total = _device(case), case.readings[0].total
    scale, rows = Decimal(total.scale), []
    for reading in case.readings:
        time = datetime.fromtimestamp(reading.poll.true_ms / 1000, UTC).isoformat()
        value = Decimal(repr(reading.raw)) * scale if isfinite(reading.raw) else ""
        rows.append(f"{time},{device},{_POINT},{value}\n")
    return "".join(rows)


def _result(reader, config, case):
    def rows(by, *ends):
        found = report(reader, config, _device(case), _POINT, by, *ends)
        return [row for row in found if row.quantity is not None]

    start_ms, end_ms = case.polls[0].true_ms - QUARTER_MS, case.polls[-1].true_ms + QUARTER_MS
    return Result(
        rows("month"),
        rows("hour", start_ms, end_ms),
        rows("month", case.corrected_ms, end_ms) if case.corrected_ms else [],
        list(doubtful_steps(reader, _device(case))) if RECONCILES else [],
    )
