"""Measures `historian statement` for a month of 50 counters, beside a script."""

import csv
import math
import resource
import subprocess
import sys
import time
from datetime import UTC
from statistics import median

from benchmarks.figures import Figure
from benchmarks.rig import HISTORIAN, ROOT
from historian.config.load import load_config
from historian.model.batch import Changes
from historian.model.spans import QUARTER_MS, Span
from historian.model.times import format_time
from historian.store import Store

_MARCH_MS = 1_709_251_200_000  # 2024-03-01 UTC
_QUARTERS_OF_MARCH = 31 * 96


def run(folder, brief):
    meters = [f"meter{number}" for number in range(2 if brief else 50)]
    config, readings = _collect(folder, meters)
    ours = [HISTORIAN, "statement", "all", "--from", "2024-03", "--to", "2024-04", "-c", config]
    script = [sys.executable, "-m", "benchmarks.peers.statement_script", readings]
    script.append(folder / "script.pdf")
    _check(_output([*ours, "--format", "csv"]), float(_output(script)))
    peer = f"script {_seconds(script, brief)[0]:.2f} s"
    seconds, cpu_seconds = _seconds([*ours, "--file", folder / "march.pdf"], brief)
    yield Figure("A month's statement of 50 counters, as PDF", seconds, "{:.2f} s", peer, most=3)
    yield Figure("The same: CPU time", cpu_seconds, "{:.2f} s")
    seconds, _ = _seconds([*ours, "--file", folder / "march.xlsx"], brief)
    yield Figure("The same as a workbook", seconds, "{:.2f} s", most=3)


def _collect(folder, meters):
    """Make a store whose ledger has an entry for each quarter of an hour, as a collector does.

    Return the configuration, and a file with the same readings.
    """
    lines = ['site = "bench"', "[statements.all]"]
    lines.append(f"columns = {[f'{name}.volume' for name in meters]}")
    for name in meters:
        lines += f"[devices.{name}]", 'adapter = "manual"'
        lines.append('points.volume = { unit = "m3", counter = true }')
    (config := folder / "historian.toml").write_text("\n".join(lines))
    lines, spans, latest = ["time,device,point,value"], [], {}
    for n in range(_QUARTERS_OF_MARCH + 1):
        time_ms = _MARCH_MS + n * QUARTER_MS
        for usual, name in enumerate(meters, 120):
            count = usual * n + n * n % 53
            lines.append(f"{format_time(time_ms, UTC)},{name},volume,{count / 10}")
            if n:
                times, before = (time_ms - QUARTER_MS, time_ms), latest[name]
                figures = (count - before) / 10, before / 10, count / 10, 0.1
                spans.append(Span(name, "volume", "m³", "measured", *times, *figures))
            latest[name] = count
    with Store(load_config(config).storage.path) as store:
        store.commit(Changes(spans=spans))
    (readings := folder / "readings.csv").write_text("\n".join(lines))
    return config, readings


def _output(command):
    return subprocess.run(command, cwd=ROOT, check=True, capture_output=True, text=True).stdout


def _seconds(command, brief):
    """Return the median elapsed time and the median CPU time of a command."""
    runs = []
    for _ in range(1 if brief else 3):
        begun_at, before = time.monotonic(), resource.getrusage(resource.RUSAGE_CHILDREN)
        _output(command)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        runs.append((time.monotonic() - begun_at, sum(after[:2]) - sum(before[:2])))
    return [median(each) for each in zip(*runs, strict=True)]


def _check(table, expected):
    _, *rows = csv.reader(table.splitlines())
    total = sum(float(cell) for row in rows for cell in row[2:])
    if not math.isclose(total, expected):
        raise RuntimeError(f"The statement has {total}, but the script has {expected}.")
