"""Rewrites dashboards/generated/ by running `historian dashboards` on the adapters' examples.

Run it with .venv/bin/python after changing a dashboard, or what an adapter declares.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from historian.config import plugins
from historian.demo import station
from historian.testing.example import Example

ROOT = Path(__file__).resolve().parent.parent
GENERATED = ROOT / "dashboards/generated"


def example_plant():
    """Return a configuration with one device for each built-in adapter, and the demo's station."""
    parts = ['site = "demo"', '[outputs.influx]\ntype = "influxdb"\ntoken = "${INFLUX_TOKEN}"']
    adapters = sorted(file.parent.name for file in ROOT.glob("adapters/*/example.toml"))
    for example in [*(Example.of(plugins.load_adapter(n)) for n in adapters), *station.meters()]:
        bus = example.name
        parts += [f'[buses.{bus}]\nport = "/dev/{bus}"', example.toml(example.name, bus=bus)]
    return "\n".join([*parts, station.TABLES])


def generate(folder):
    with tempfile.TemporaryDirectory() as scratch:
        config = Path(scratch, "historian.toml")
        config.write_text(example_plant(), encoding="utf-8")
        command = [sys.executable, "-m", "historian", "dashboards", folder, "-c", config]
        done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)


if __name__ == "__main__":
    shutil.rmtree(GENERATED, ignore_errors=True)
    generate(GENERATED)
