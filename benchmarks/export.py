"""Measures the whole command `query --file`, and scripts that write the same rows from SQLite."""

import sqlite3
import subprocess
import sys
import time
from codecs import BOM_UTF8
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path

from benchmarks import stores
from benchmarks.figures import Figure
from benchmarks.rig import HISTORIAN, ROOT, write_config
from benchmarks.signals import FLOATS
from historian.model.queries import SAMPLE_KEYS
from historian.model.samples import Layout, Poll
from historian.store import Reader

_START_MS = 1_767_225_600_000  # 2026-01-01


def run(folder, brief):
    values = 3000 if brief else 1_000_000
    rounds = -(-values // FLOATS)
    many, one = folder / "many", folder / "one"
    _fill(many, stores.polls(1, 1, 10 * rounds, start_ms=_START_MS))
    _fill(one, _polls_of_one_point(stores.polls(1, 1, rounds, start_ms=_START_MS)))
    end = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(_START_MS // 1000 + rounds))

    for site, points in [(one, "one point"), (many, f"{FLOATS} points")]:
        seconds, megabytes = _export(site, "csv", "--to", end if site is many else "now")
        script, pandas = _peers(site, FLOATS * rounds)
        peers = f"script {script[0]:.1f} s, pandas {pandas[0]:.1f} s"
        yield Figure(f"A million values of {points} to CSV", seconds, "{:.1f} s", peers, most=5)
    peers = f"script {script[1]:.0f} MB, pandas {pandas[1]:.0f} MB"
    yield Figure("A million values to CSV: memory", megabytes, "{:.0f} MB", peers)
    yield from _ten_million(many, "csv", "CSV", megabytes)

    for ending, name in [("xlsx", "a workbook"), ("parquet", "Parquet")]:
        seconds, megabytes = _export(many, ending, "--to", end)
        yield Figure(f"A million values to {name}", seconds, "{:.1f} s")
        yield Figure(f"A million values to {name}: memory", megabytes, "{:.0f} MB")
    yield from _ten_million(many, "parquet", "Parquet", megabytes)


def _ten_million(site, ending, name, megabytes_for_a_million):
    seconds, megabytes = _export(site, ending)
    name = f"Ten million values to {name}"
    yield Figure(name, seconds, "{:.1f} s")
    yield Figure(f"{name}: memory", megabytes, "{:.0f} MB", most=1.1 * megabytes_for_a_million)


def _polls_of_one_point(polls):
    layout = Layout("b0_1", "modbus", stores.COLUMNS[:1])
    for second, value in enumerate(value for poll in polls for value in poll.values):
        yield Poll(layout, _START_MS + 1000 * second + hash(value) % 3, [value])


def _fill(site, polls):
    write_config(site, ["COM1"], 1, "1s")
    stores.fill(site / "data", polls, upkeep=True)


def _export(site, ending, *options):
    config, file = site / "historian.toml", site / f"rows.{ending}"
    return _measure(HISTORIAN, "query", "-c", config, "--file", file, *options)


def _peers(site, count):
    """Measure both peers. The script's file must be the same as the historian's."""
    table, file = site / "plain.db", site / "peer.csv"
    with Reader(site / "data") as reader, closing(sqlite3.connect(table)) as database, database:
        database.execute(f"CREATE TABLE samples ({', '.join(SAMPLE_KEYS)})")
        insert = "INSERT INTO samples VALUES (?, ?, ?, ?, ?, ?, ?, '')"
        database.executemany(insert, islice(reader.samples(), count))
    command = (sys.executable, "-m", "benchmarks.peers.export_script", table, file)
    pandas, script = _measure(*command, "pandas"), _measure(*command, "csv")
    if BOM_UTF8 + file.read_bytes() != (site / "rows.csv").read_bytes():
        raise RuntimeError("The script and the historian wrote different files.")
    return script, pandas


def _measure(*command):
    """Run a command to its end. Return its elapsed seconds and its peak memory in megabytes."""
    begun_at, kilobytes = time.monotonic(), 0
    with subprocess.Popen(command, cwd=ROOT, stderr=subprocess.PIPE, text=True) as process:
        # The peak that `wait4` reports would include the memory of this process.
        while process.poll() is None:
            status = Path(f"/proc/{process.pid}/status").read_text()
            with suppress(IndexError):  # A process that has just ended has no memory.
                kilobytes = int(status.partition("VmHWM:")[2].split()[0])
            time.sleep(0.02)
        if process.returncode:
            raise RuntimeError(process.stderr.read())
    return time.monotonic() - begun_at, kilobytes * 1024 / 1e6
