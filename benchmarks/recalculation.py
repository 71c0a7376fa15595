"""Measures `historian recalculate --apply` for a year of a new total, beside a script."""

import math
import resource
import shutil
import subprocess
import sys
import time
from datetime import UTC, datetime, timedelta

from benchmarks.figures import Figure
from benchmarks.rig import HISTORIAN, ROOT, command_seconds
from historian.config.load import load_config
from historian.history.report import report
from historian.service import serving
from historian.store import Reader

INPUTS = """\
site = "bench"
[devices.meters]
adapter = "manual"
points.inlet = { unit = "m3", counter = true }
points.north = { unit = "m3", counter = true }
points.south = { unit = "m3", counter = true }
points.heat = { unit = "kWh/m3", holds = "1d" }
"""
TOTALS = {
    "energy": ("energy with a daily factor", "meters.inlet * meters.heat"),
    "loss": ("a balance of three meters", "meters.inlet - meters.north - meters.south"),
}


def run(folder, brief):
    # The ledger of a collected meter has an entry for each quarter of an hour.
    for words, minutes, most in (("hourly", 60, 10), ("quarter-hourly", 15, None)):
        inputs = folder / words
        file = _import_readings(inputs, 2 if brief else 365, minutes)
        for point, (title, _) in TOTALS.items():
            name = f"Recalculating a year of {words} readings, {title}"
            script_seconds, expected = _script(file, point)
            seconds, cpu_seconds = _alone(_new_site(inputs, point, "alone"), point, expected)
            peer = f"script {script_seconds:.2f} s"
            yield Figure(name, seconds, "{:.1f} s", peer, most=most)
            yield Figure("The same: CPU time", cpu_seconds, "{:.1f} s")
            seconds, pause = _beside(_new_site(inputs, point, "beside"), point, expected)
            yield Figure("The same through a collector", seconds, "{:.1f} s", most=most)
            yield Figure("The same: longest cycle of the recorder", pause, "{:.2f} s", most=0.5)


def _import_readings(folder, days, minutes):
    """Make a store with readings up to the start of today, and return their file."""
    folder.mkdir()
    start = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0) - timedelta(days)
    lines = ["time,device,point,value"]
    lines += (f"{start + timedelta(n)},meters,heat,{11 + n % 50 / 100}" for n in range(days))
    for n in range(days * 1440 // minutes + 1):
        at = start + timedelta(minutes=n * minutes)
        for point, usual in (("inlet", 310), ("north", 170), ("south", 120)):
            lines.append(f"{at},meters,{point},{(usual * n + n * n % 53) / 10}")
    (file := folder / "readings.csv").write_text("\n".join(lines))
    (config := folder / "historian.toml").write_text(INPUTS)
    command_seconds("import", file, "-c", config)
    return file


def _new_site(inputs, point, case):
    """Copy a site, add one total to it, and return its configuration."""
    path = shutil.copytree(inputs, inputs.with_suffix(f".{point}-{case}")) / "historian.toml"
    with path.open("a") as file:
        file.write('[devices.station]\nadapter = "calculated"\n')
        file.write(f'points.{point}.total = "{TOTALS[point][1]}"\n')
    return load_config(path)


def _script(file, point):
    command = [sys.executable, "-m", "benchmarks.peers.totals_script", file, point]
    begun_at = time.monotonic()
    printed = subprocess.check_output(command, cwd=ROOT)
    return time.monotonic() - begun_at, float(printed)


def _arguments(config, point):
    return "recalculate", "station", point, "--from", "-366d", "--apply", "-c", config.path


def _alone(config, point, expected):
    """Return the elapsed time and the CPU time of the command."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    seconds = command_seconds(*_arguments(config, point))
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    _check(config, point, expected)
    return seconds, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def _beside(config, point, expected):
    """Return the elapsed time of the command, and the longest cycle of the collector's recorder."""
    command, quiet = [HISTORIAN, *_arguments(config, point)], subprocess.DEVNULL
    with serving(config) as collector:
        begun_at, longest = time.monotonic(), 0.0
        with subprocess.Popen(command, stdout=quiet, stderr=quiet) as process:
            while process.poll() is None:
                longest = max(longest, time.monotonic() - collector.recorder.cycle_started_at)
                time.sleep(0.01)
        seconds = time.monotonic() - begun_at
        _check(config, point, expected)
    return seconds, longest


def _check(config, point, expected):
    with Reader(config.storage.path) as reader:
        total = sum(row.quantity or 0 for row in report(reader, config, "station", point, "year"))
    if not math.isclose(total, expected):
        raise RuntimeError(f"The report of {point} has {total}, but the script has {expected}.")
