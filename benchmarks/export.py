"""Measures the whole command `query --file`, and scripts that write the same rows from SQLite."""

import sqlite3
import subprocess
import sys
import time
from codecs import BOM_UTF8
from contextlib import closing, suppress
from datetime import UTC
from itertools import islice
from pathlib import Path

from benchmarks import stores
from benchmarks.figures import Figure
from benchmarks.rig import HISTORIAN, ROOT, write_config
from benchmarks.signals import FLOATS
from historian.model.queries import SAMPLE_KEYS
from historian.model.times import format_time
from historian.store import Reader

_START_MS = 1_767_225_600_000  # 2026-01-01


def run(folder, brief):
    values = 600 if brief else 1_000_000
    write_config(folder, ["COM1"], 1, "1s")
    stores.fill(folder / "data", stores.polls(1, 1, values, start_ms=_START_MS), upkeep=True)
    polls = -(-values // FLOATS)
    million, ten_million = (
        ("--to", format_time(_START_MS + n * polls * 1000, UTC)) for n in (1, 10)
    )

    for points, options, count in [(["p7"], ["b0_1.p7"], values), ([], million, polls * FLOATS)]:
        seconds, megabytes = _export(folder, "csv", *options)
        script, pandas = _peers(folder, points, count)
        name = f"A million values to CSV, from {len(points) or FLOATS} of {FLOATS} points"
        peers = f"script {script[0]:.1f} s, pandas {pandas[0]:.1f} s"
        yield Figure(name, seconds, "{:.1f} s", peers, most=5)
    peers = f"script {script[1]:.0f} MB, pandas {pandas[1]:.0f} MB"
    yield Figure("A million values to CSV: memory", megabytes, "{:.0f} MB", peers)
    yield from _larger("CSV", *_export(folder, "csv", *ten_million), megabytes)

    for ending, name in [("xlsx", "a workbook"), ("parquet", "Parquet")]:
        seconds, megabytes = _export(folder, ending, *million)
        yield Figure(f"A million values to {name}", seconds, "{:.1f} s")
        yield Figure(f"A million values to {name}: memory", megabytes, "{:.0f} MB")
    yield from _larger("Parquet", *_export(folder, "parquet", *ten_million), megabytes)


def _larger(format, seconds, megabytes, megabytes_for_a_million):
    name = f"Ten million values to {format}"
    yield Figure(name, seconds, "{:.1f} s")
    yield Figure(f"{name}: memory", megabytes, "{:.0f} MB", most=1.1 * megabytes_for_a_million)


def _export(folder, ending, *options):
    config, file = folder / "historian.toml", folder / f"rows.{ending}"
    return _measure(HISTORIAN, "query", "-c", config, "--file", file, *options)


def _peers(folder, points, count):
    """Measure both peers. The script's file must be the same as the historian's."""
    table, file = folder / f"plain-{len(points)}.db", folder / "peer.csv"
    with Reader(folder / "data") as reader, closing(sqlite3.connect(table)) as database, database:
        database.execute(f"CREATE TABLE samples ({', '.join(SAMPLE_KEYS)})")
        insert = "INSERT INTO samples VALUES (?, ?, ?, ?, ?, ?, ?, '')"
        database.executemany(insert, islice(reader.samples("b0_1", points), count))
    command = (sys.executable, "-m", "benchmarks.peers.export_script", table, file)
    pandas, script = _measure(*command, "pandas"), _measure(*command, "csv")
    if BOM_UTF8 + file.read_bytes() != (folder / "rows.csv").read_bytes():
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
