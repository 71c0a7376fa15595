"""The scale in docs/plugins.md and its tests, run as they are printed."""

import fcntl
import os
import re
import sys
import threading
import tty
from dataclasses import replace
from pathlib import Path

import pytest
import serial

from historian.config import plugins
from historian.testing import SourceBench
from tests.support.configs import plugin_installer
from tests.support.plant import collecting, events, samples
from tests.support.waiting import wait_until

PAGE = (Path(__file__).parents[2] / "docs/plugins.md").read_text(encoding="utf-8")
SECTION = PAGE.split("\n## A source\n")[1].split("\n## ")[0]
SCALE, TESTS = re.findall(r"```python\n(.*?)```", SECTION, re.DOTALL)


@pytest.fixture(autouse=True)
def installed(tmp_path, monkeypatch):
    with plugin_installer(tmp_path) as install:
        module = __import__(install("scale", SCALE + "Plugin = Scale"))
        monkeypatch.setitem(sys.modules, "your_package", module)
        yield


def test_it_has_under_50_lines_and_the_documented_tests_pass():
    assert len(SCALE.splitlines()) < 50
    assert plugins.load_device_type("scale").sdk_version == 2
    exec(TESTS, names := {})
    tests = [each for name, each in names.items() if name.startswith("test_")]
    assert [each() for each in tests] == [None] * 3


def test_a_lost_digit_or_the_halves_of_two_lines_give_no_weight(monkeypatch):
    reads = [b"ST,+0002.50 kg\r\n", b"ST,+0001", b"", b"5.00 kg\r\n", b"ST,+00", b"012.50 kg\r\n"]
    monkeypatch.setattr(serial.Serial, "open", lambda port: None)
    monkeypatch.setattr(serial.Serial, "read_until", lambda *_: reads.pop(0) if reads else b"")
    with SourceBench(sys.modules["your_package"].Scale, {"port": "unused"}) as bench:
        bench.wait_until(lambda: len(bench.samples) == 3)
    assert [each.value for each in bench.samples] == [None, None, 12.5]


@pytest.mark.slow
def test_it_survives_a_partial_line_and_an_unplugged_port(tmp_path, monkeypatch):
    port, path = tmp_path / "port", tmp_path / "historian.toml"
    path.write_text(f'site = "s"\n[devices.hopper]\nadapter = "scale"\nport = "{port}"\n')

    # Opening a port empties it, so the scale must wait for that.
    opened, open_port = threading.Semaphore(0), serial.Serial.open
    monkeypatch.setattr(serial.Serial, "open", lambda port: open_port(port) or opened.release())
    # On a busy machine, the weight must not become stale.
    plugin = sys.modules["your_package"].Scale
    monkeypatch.setattr(plugin, "points", (replace(plugin.points[0], hold_seconds=600),))

    def plug_in():
        scale, other_end = os.openpty()
        # The collector of another test may still try this name, and would take the bytes.
        fcntl.flock(other_end, fcntl.LOCK_EX)
        tty.setraw(other_end)
        port.unlink(missing_ok=True)
        port.symlink_to(os.ttyname(other_end))
        return scale, other_end

    def is_live(wanted):
        return [each.reason or each.value for each in collector.latest_samples("hopper")] == [
            wanted
        ]

    ends = plug_in()
    with collecting(path) as collector:
        assert opened.acquire(timeout=30)
        os.write(ends[0], b"ST,+00012.50 kg\r\n")
        wait_until(lambda: is_live(12.5))
        os.write(ends[0], b"US,+00099.00 kg\r\nST,+0001ST,+00013.00 kg\r\n")
        wait_until(lambda: is_live("unreadable"))
        os.write(ends[0], b"ST,+00014.00 kg\r\nST,+0001")
        wait_until(lambda: is_live(14))
        port.unlink()
        for each in ends:
            os.close(each)
        wait_until(lambda: collector.status().devices[0].state == "down")
        ends = plug_in()
        assert opened.acquire(timeout=30)
        os.write(ends[0], b"5.00 kg\r\nST,-00000.25 kg\r\n")
        wait_until(lambda: is_live(-0.25))
    for each in ends:
        os.close(each)
    assert [each.value for each in samples(tmp_path, "hopper")] == [12.5, None, 14, None, -0.25]
    assert [each.subject for each in events(tmp_path, "link")] == ["down", "up"]
