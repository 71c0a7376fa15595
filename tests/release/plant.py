"""The plant behind every released store, and the ways to reach it. Only the public API is used."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

from historian.sdk import Register
from historian.testing import RegisterSimulator
from tests.release.plugin import kiln
from tests.release.plugin.kiln.simulator import KilnSimulator

HERE = Path(__file__).parent
RELEASES = sorted(path.parent for path in HERE.glob("*/names.txt"))
PLUGIN = HERE / "plugin"
"""On the Python path, it is an installed package."""

START = 1_769_911_200
"""2026-02-01 03:00 in Berlin: three hours before the site's January ends."""
LAST_MINUTE = 260
END_MS = (START + LAST_MINUTE * 60 + 60) * 1000
"""All that is stored is older."""


def instruments(minute, simulators=None):
    """The kiln and the meter, new or as given, set as they are `minute`s after `START`."""
    oven, meter = simulators or (KilnSimulator(), RegisterSimulator(5))
    oven.put(kiln.TEMPERATURE, 0x7FFF if minute == 40 else 2000 + 31 * minute)
    oven.put(kiln.STATUS, minute == 60 or minute >= 240)
    oven.put(kiln.GAS, 5_000_000 + 40 * minute)
    oven.put(kiln.GAS_IN_ERROR, 3 * min(minute, 70))
    oven.put(kiln.SETPOINT, 1050 if minute < 130 else 1080)
    oven.put(kiln.FIRING, 1 if minute < 150 else 2)
    oven.curve[1] = (120, 600 if minute < 130 else 650)
    meter.silent = 90 <= minute <= 120
    meter.put(Register(0, "float32"), 60.25 + minute / 8)
    meter.put(Register(2), 64_000 + 10 * minute)  # It wraps after 153 minutes.
    return oven, meter


class Site:
    """A folder with a `historian.toml`, in which commands run as a user's would."""

    def __init__(self, folder, **variables):
        self.folder = folder
        self.environment = os.environ | {"PYTHONPATH": str(PLUGIN), "PYTHONUTF8": "1"}
        self.environment |= {"PORT": "./unplugged", "INTERVAL": "100ms"} | variables

    def attempt(self, line):
        return subprocess.run(**self._process(line), capture_output=True)

    def run(self, line):
        done = self.attempt(line)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def rows(self, line):
        return parse(self.run(f"{line} --format jsonl"))

    def journal(self):
        """The whole lines that the plugin's output has written."""
        path = self.folder / "journal.jsonl"
        return parse(path.read_text("utf-8").rpartition("\n")[0]) if path.exists() else []

    @contextmanager
    def collecting(self, port):
        """Yields a function that waits until its argument, given the journal, returns true."""

        def wait_for(condition):
            deadline = time.monotonic() + 90
            while not condition(self.journal()):
                assert process.poll() is None and time.monotonic() < deadline, log.read_text()
                time.sleep(0.1)

        self.environment["PORT"], log = port, self.folder / "log"
        with (
            log.open("w") as file,
            subprocess.Popen(**self._process("run"), stderr=file) as process,
        ):
            try:
                yield wait_for
                process.terminate()
                assert process.wait(60) == 0, log.read_text()
            finally:
                process.kill()

    def _process(self, line):
        command = [sys.executable, "-m", "historian", *line.split()]
        return {"args": command, "cwd": self.folder, "env": self.environment, "encoding": "utf-8"}


def parse(text):
    return [json.loads(line) for line in text.splitlines()]
