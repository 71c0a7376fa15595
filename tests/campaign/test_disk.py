"""`historian run` on a disk that refuses: a small tmpfs, or else a limit on the size of files."""

import os
import resource
import shutil
import subprocess
from contextlib import contextmanager, suppress
from itertools import count

import pytest

from historian.testing import SimulatedLine
from tests.support.cli import historian, run_historian, start_historian
from tests.support.plant import (
    collecting,
    device_table,
    events,
    meter,
    samples,
    wait_for_more,
    wait_for_polls,
    write_config,
)
from tests.support.waiting import wait_until

pytestmark = pytest.mark.slow


class Tmpfs:
    def __init__(self, folder):
        self._folder, self.start_options = folder, {}

    def fill(self, process=None):
        with suppress(OSError), (self._folder / "ballast").open("ab", buffering=0) as ballast:
            for _ in range(5000):
                ballast.write(bytes(4096))

    def make_read_only(self):
        subprocess.run(["mount", "-o", "remount,ro", self._folder], check=True)

    def repair(self, process=None):
        subprocess.run(["mount", "-o", "remount,rw", self._folder], check=True)
        (self._folder / "ballast").unlink(missing_ok=True)


class FileLimit:
    """A full disk for a user who may not mount a tmpfs."""

    def __init__(self):
        self.start_options = {}

    def fill(self, process=None):
        def limit():
            resource.prlimit(process.pid if process else 0, resource.RLIMIT_FSIZE, (0, -1))

        if process:
            limit()
        else:
            environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
            self.start_options = {"preexec_fn": limit, "env": environment}

    make_read_only = fill

    def repair(self, process=None):
        if process:
            resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (-1, -1))


@pytest.fixture
def disk(tmp_path):
    folder = tmp_path / "data"
    folder.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=16m,mode=700", "tmpfs", folder]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        yield FileLimit()
        return
    yield Tmpfs(folder)
    subprocess.run(["umount", "--lazy", folder], check=True)


@pytest.fixture
def line():
    """A meter whose replies are numbered from 1, so that a missing sample can be seen."""
    numbers = count(1)
    with SimulatedLine([meter(words={0: lambda now: next(numbers)})]) as line:
        yield line


def assert_nothing_is_lost(folder, line):
    """Only the last reply may be missing, and the oldest samples if an event reports that."""
    stored = [round(sample.value) for sample in samples(folder)]
    deleted = ("disk", "warning") in {(each.subject, each.severity) for each in events(folder)}
    assert stored == list(range(stored[0] if deleted else 1, stored[-1] + 1))
    assert stored[-1] >= len(line.requests) - 1


@contextmanager
def disk_full_for_a_while(disk, folder, line):
    """The disk is full inside the block. Afterwards the collector must store again."""
    config = write_config(folder, line.port, device_table("tank"), bus='timeout = "10s"')
    with start_historian("run", "-c", config) as process:
        wait_until(lambda: line.requests)
        wait_for_more(folder, "tank")
        disk.fill(process)
        yield config
        # Long enough for the collector to check its own alarms.
        wait_for_polls(line, 130)
        disk.repair(process)
        wait_until(lambda: any(event.new == "clear" for event in events(folder, "alarm", "")))
        wait_for_more(folder, "tank")
        process.terminate()
        assert process.wait(30) == 0
        log = process.stderr.read()
    # Once, and once with a count. On a full tmpfs the store can go on by reusing its log.
    assert isinstance(disk, FileLimit) <= log.count("NOTHING IS BEING STORED") <= 2
    assert "Traceback" not in log


def test_a_disk_that_takes_nothing_is_announced_and_costs_no_sample(tmp_path, line):
    with disk_full_for_a_while(FileLimit(), tmp_path, line) as config:
        wait_until(lambda: "nothing can be stored" in historian("status", "-c", config).err)
    alarms = [e.new for e in events(tmp_path, "alarm") if e.subject == "store_unwritable"]
    assert alarms == ["active", "clear"]
    assert_nothing_is_lost(tmp_path, line)


def test_a_disk_that_another_program_fills_costs_no_sample_and_few_events(tmp_path, line, disk):
    with disk_full_for_a_while(disk, tmp_path, line):
        pass
    found = events(tmp_path, "collector")
    assert 1 <= sum(event.severity == "critical" for event in found) <= 3
    assert_nothing_is_lost(tmp_path, line)


@pytest.mark.parametrize("fault", ["fill", "make_read_only"])
def test_a_start_on_a_disk_that_refuses_says_so_and_harms_nothing(tmp_path, line, disk, fault):
    config = write_config(tmp_path, line.port)
    with collecting(config):
        wait_for_more(tmp_path, "tank")
    before = samples(tmp_path)
    getattr(disk, fault)()
    result = run_historian("run", "-c", config, "--for", "1s", **disk.start_options)
    assert result.code == 1
    assert "Cannot write to the store" in result.err
    assert "Traceback" not in result.err
    disk.repair()
    with collecting(config):
        wait_for_more(tmp_path, "tank")
    assert samples(tmp_path)[: len(before)] == before
    assert not list((tmp_path / "data").glob("damaged-*"))
