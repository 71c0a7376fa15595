"""Writes a small store with the real sessions, pipeline and recorder, on a clock that jumps."""

import gzip
import json
import os
import sqlite3
import sys
from contextlib import closing
from unittest import mock

from historian import __version__
from historian.backfill.importing.table import SampleFile
from historian.backfill.staged import new_plan_file
from historian.cli.importing import open_table, write_plan
from historian.collector.recorder import Recorder
from historian.config import plugins
from historian.config.load import load_config
from historian.control import totals
from historian.model.batch import State
from historian.model.clock import Clock
from historian.model.events import Row
from historian.model.states import LAST_SEEN_MS
from historian.sources.modbus.device.session import Session
from historian.sources.modbus.line.master import Master
from historian.testing.ports import MemoryPort
from historian.testing.wire import Wire
from tests.release.plant import LAST_MINUTE, PLUGIN, START, Site, instruments
from tests.release.plugin.kiln.journal import Journal, JournalOptions

CONFIG = """\
site = "pottery"
timezone = "Europe/Berlin"
day_starts = "06:00"
storage.keep = "forever"
outputs.journal = { type = "journal", file = "journal.jsonl" }
buses.line1 = { port = "${PORT}", timeout = "10s" }

[devices.kiln]
adapter = "kiln"
bus = "line1"
address = 7
interval = "${INTERVAL}"
gas_unit = "L"
clock_zone = "UTC"
tables.curve.steps = 3

[devices.meter]
adapter = "modbus"
bus = "line1"
address = 5
interval = "${INTERVAL}"
points.power = { register = 0, type = "float32", unit = "kW", high = 85 }
points.energy = { register = 2, scale = 0.1, unit = "kWh", counter = true }
"""
# Days before the first collected reading, and a reading from inside the meter's outage.
IMPORTED = """\
time,device,point,value,quality
2026-01-29 06:00,meter,energy,6250,
2026-01-30 06:00,meter,energy,6310.5,
2026-01-31 06:00,meter,energy,6355,
2026-02-01 04:45,meter,energy,6502,
2026-01-29 06:00,meter,power,58.5,
2026-01-30 06:00,meter,power,61,uncertain
2026-01-31 06:00,meter,power,59.25,
"""
# Each ends where no later collecting can change its answer.
COMMANDS = {
    "samples": "query --to 2026-02-01T07:21",
    "means": "query --every 1h --from 2026-02-01T03:00 --to 2026-02-01T07:00",
    "events": "events --to 2026-02-01T07:21",
    "gaps": "gaps meter --from 2026-02-01T03:01 --to 2026-02-01T07:00",
    "alarms": "alarms",
    "hours": "report meter energy --by hour --from 2026-02-01T03:00 --to 2026-02-01T07:00",
    "days": "report meter energy --by day --from 2026-01-29 --to 2026-02-01",
    "months": "report kiln gas --by month --from 2026-01-01 --to 2026-02-01",
}
_BYTE_SECONDS = 1e-5
_LAST_SENT_MINUTE = 120


def record_store(folder, release):
    """Collect in `folder`, and put the store and what it answers into `release`."""
    for each in (folder, release):
        (each / "historian.toml").write_text(CONFIG)
    site = Site(folder, INTERVAL="10min")
    with mock.patch.dict(os.environ, site.environment):
        sys.path.append(str(PLUGIN))
        plugins.installed.cache_clear()
        _Run(load_config(folder / "historian.toml"), release).collect()

    with closing(sqlite3.connect(folder / "data/history.db")) as db:
        for table in ("fresh", "blocks", "hours", "spans", "rows"):
            assert db.execute(f"SELECT count(*) FROM {table}").fetchone()[0], f"no {table}"
        db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    packed = gzip.compress((folder / "data/history.db").read_bytes(), mtime=0)
    (release / "history.db.gz").write_bytes(packed)
    (release / "commands.json").write_text(json.dumps(COMMANDS, indent=2) + "\n")
    for name, line in COMMANDS.items():
        rows = site.run(f"{line} --format jsonl")
        assert rows, line
        (release / f"{name}.jsonl").write_text(rows, "utf-8")


class _Run:
    def __init__(self, config, release):
        self.release, self.simulators = release, instruments(0)
        self.port = port = MemoryPort(Wire(self.simulators, _BYTE_SECONDS), None, _BYTE_SECONDS)
        self.clock = Clock(lambda: START + port.seconds, lambda: port.seconds, port.sleep, bool)
        for simulator in self.simulators:
            simulator.clock = self.clock.wall
        self.recorder = Recorder(config, self.clock)
        master = Master(port, clock=self.clock)
        self.sessions = [
            Session(device, master, self.recorder.submit, self.clock)
            for device in config.devices.values()
        ]
        master.stations += [session.station for session in self.sessions]

    def collect(self):
        recorder, cursor = self.recorder, None
        recorder.event("start", "info", f"The collector started (version {__version__}).")
        for minute in range(0, LAST_MINUTE + 1, 10):
            self.port.seconds = minute * 60
            instruments(minute, self.simulators)
            self._read(minute)
            self._store()
            if minute == _LAST_SENT_MINUTE:
                cursor = self._send(None, "sent")
                recorder.submit(State("cursor/journal", cursor))
            if minute == 200:
                self._import()
            if minute == 230:
                self._operate()
        recorder.submit(LAST_SEEN_MS.message(self.clock.now_ms()))
        recorder.submit(Row("collector", self.clock.now_ms() * 10**6, {}, {"heartbeat": 1.0}))
        recorder.event("stop", "info", "The collector stopped.")
        self._store()
        self._send(cursor, "unsent")
        recorder.stop()

    def _read(self, minute):
        for session in self.sessions:
            session.poll()
        oven = self.sessions[0]
        list(oven.run_job(oven.adapter.jobs[0]))
        if minute % 60 == 0:
            list(oven.audit())
        if minute % 120 == 0:
            list(oven.sweep(oven.adapter.tables[0]))

    def _store(self):
        for _ in range(2):  # The upkeep leaves `consumption` rows for the next turn.
            self.recorder._process_inbox()
            while self.recorder._step_background() or self.recorder.store.maintain():
                pass

    def _import(self):
        config = self.recorder.config
        file = config.storage.path.with_name("earlier.csv")
        file.write_text(IMPORTED)
        with new_plan_file(config.storage.path) as path:
            counts, plan = write_plan(SampleFile(open_table(file), config), config, path)
            assert counts.new == len(IMPORTED.splitlines()) - 1
            message = f"Imported {counts.new} samples from {file.name}."
            plan["message"] = message
            with mock.patch.object(totals, "SYSTEM_CLOCK", self.clock):
                totals.import_(self.recorder, "operator", plan, lambda stored_bytes: None)

    def _operate(self):
        recorder, at_ms = self.recorder, (START + 100 * 60) * 1000
        recorder.pipeline.acknowledge("meter", "power_high", "operator", "Firing", recorder.changes)
        with mock.patch.object(totals, "SYSTEM_CLOCK", self.clock):
            totals.adjust(recorder, "operator", "meter", "energy", at_ms, -2.5, "Test load")

    def _send(self, cursor, name):
        batch, cursor = self.recorder.background.reader.pending(cursor, 1_000_000)
        with closing(Journal("", JournalOptions(file=self.release / f"{name}.jsonl"))) as journal:
            journal.send(batch)
        return cursor
