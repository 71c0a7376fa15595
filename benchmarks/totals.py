"""Measures the cost of totals: `python -m benchmarks.totals [ROWS]`.

It imports ROWS readings (a million by default) of one counter, spread over a year. It does this
first without a collector. Then it does it through a collector, and records the longest pause of the
collector's loop. Finally it makes the report of that year.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from datetime import UTC
from pathlib import Path

from historian.config.load import load_config
from historian.history.report import report
from historian.model.times import format_time
from historian.service import serving
from historian.store import Reader

START_MS, YEAR_MS = 1_704_067_200_000, 366 * 86_400_000
CONFIG = """\
site = "plant"
timezone = "Europe/Berlin"
[buses.line]
port = "{folder}/no-port"
[devices.meter]
adapter = "modbus"
bus = "line"
address = 1
points.volume = {{ register = 0, type = "uint32", scale = 0.1, unit = "m3", counter = true }}
"""


def make_site(folder: Path):
    folder.mkdir()
    (folder / "historian.toml").write_text(CONFIG.format(folder=folder))
    return load_config(folder / "historian.toml")


def start_import(file: Path, config) -> subprocess.Popen:
    return subprocess.Popen([sys.executable, "-m", "historian", "import", file, "-c", config.path])


def measure(folder: Path, rows: int) -> dict[str, float]:
    file, figures = folder / "year.csv", {}
    with file.open("w") as out:
        out.write("time,device,point,value\n")
        for n in range(rows):
            out.write(
                f"{format_time(START_MS + n * YEAR_MS // rows, UTC)},meter,volume,{n * 3 / 10}\n"
            )

    alone, began = make_site(folder / "alone"), time.monotonic()
    start_import(file, alone).wait()
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    figures["import_seconds"] = time.monotonic() - began
    figures["import_cpu_seconds"] = usage.ru_utime + usage.ru_stime
    figures["import_peak_mb"] = usage.ru_maxrss / 1000

    with Reader(alone.storage.path) as reader:
        for by in ("month", "hour"):
            began = time.monotonic()
            list(report(reader, alone, "meter", "volume", by))
            figures[f"year_by_{by}_seconds"] = time.monotonic() - began

    beside, longest = make_site(folder / "beside"), 0.0
    with serving(beside) as collector, start_import(file, beside) as process:
        while process.poll() is None:
            longest = max(longest, time.monotonic() - collector.recorder.cycle_started_at)
            time.sleep(0.01)
    return figures | {"longest_turn_seconds": longest}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        figures = measure(Path(name), int(sys.argv[1]) if sys.argv[1:] else 1_000_000)
    print(json.dumps({key: round(figure, 2) for key, figure in figures.items()}, indent=2))
