"""The adapter and the output in docs/plugins.md, run as they are printed."""

import re
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from historian import sdk
from historian.config import plugins
from historian.config.load import load_config
from historian.service import serving
from historian.testing import Bench, RegisterSimulator, SimulatedLine
from tests.support.configs import plugin_installer
from tests.support.waiting import wait_until

PAGE = (Path(__file__).parents[2] / "docs/plugins.md").read_text(encoding="utf-8")
ADAPTER, OUTPUT, OUTPUT_TEST, PLANT_TEST, *_ = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
_PROFILE_PACKAGE, OUTPUT_TABLE = re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)


@pytest.fixture(autouse=True)
def installed(tmp_path):
    with plugin_installer(tmp_path) as install:
        install("filler", ADAPTER + "Plugin = Filler")
        install("sqlite", OUTPUT + "Plugin = SqliteOutput", plugins.OUTPUTS)
        yield


@pytest.fixture
def station():
    station = RegisterSimulator()
    words = {0: 1234, 1: 0, 2: 1, 3: 2, 110: 1, 111: 500, 200: 7, 201: 498}
    words |= {100: 0x4649, 101: 0x4C4C, 102: 0x2D32}
    for address, word in words.items():
        station.put(sdk.Register(address), word)
    return station


def test_adapter_is_short_and_follows_its_option_and_the_instruments_decimals(station):
    assert len(ADAPTER.splitlines()) < 60
    bench = Bench(plugins.load_adapter("filler"), station, {"order": "CDAB"})
    samples = bench.poll()
    assert (samples["flow"].value, samples["total"].value) == (123.4, 0x0002_0001)
    station.put(sdk.Register(110), 2)
    station.put(sdk.Register(0), 12340)
    assert bench.poll()["flow"].value == 123.4
    station.put(sdk.Register(1), 1)
    assert (bench.poll()["flow"].reason, bench.alarms) == ("air", {"air"})
    assert bench.identify() == {}


def test_adapter_records_each_batch_once_across_restarts(station):
    bench = Bench(plugins.load_adapter("filler"), station)
    assert bench.run_job("batches")["batch_volume"].value == 498
    bench.restart()
    assert bench.run_job("batches") == {}
    station.put(sdk.Register(200), 8)
    assert list(bench.run_job("batches")) == ["batch_volume"]


def test_output_gets_the_adapters_samples_once_its_folder_is_there(station, tmp_path):
    path = tmp_path / "historian.toml"
    with SimulatedLine([station], "tcp") as line:
        path.write_text(
            f'site = "dairy"\n[buses.line1]\nport = "{line.port}"\n'
            f'[devices.tap]\nadapter = "filler"\nbus = "line1"\naddress = 1\n{OUTPUT_TABLE}'
        )
        with serving(load_config(path)) as collector:
            wait_until(lambda: "check its folder" in str(collector.status().outputs))
            wait_until(lambda: len(collector.latest_samples("tap")) == 4)
            (tmp_path / "copy").mkdir()
            wait_until(lambda: "check its folder" not in str(collector.status().outputs))
    with closing(sqlite3.connect(tmp_path / "copy/samples.db")) as db:
        rows = db.execute("SELECT site, device, point, value, unit FROM samples").fetchall()
    assert ("dairy", "tap", "flow", 123.4, "L/min") in rows
    assert ("dairy", "tap", "batch_volume", 498, "L") in rows


@pytest.mark.slow
def test_the_outputs_own_tests_pass(tmp_path):
    (tmp_path / "your_package.py").write_text(OUTPUT)
    (tmp_path / "test_output.py").write_text(OUTPUT_TEST + PLANT_TEST)
    command = [sys.executable, "-m", "pytest", "-q", "test_output.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "2 passed" in done.stdout, done.stdout


def test_page_names_all_that_the_sdk_offers_but_its_type_aliases():
    missing = {name for name in sdk.__all__ if not re.search(rf"\b{name}\b", PAGE)}
    assert missing <= {"NumberType", "Raw", "TableName"}
