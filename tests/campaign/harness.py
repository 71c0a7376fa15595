"""Runs `historian run` between the plant and InfluxDB, and causes faults of the host."""

import resource
import signal
import struct
import time
from collections import Counter
from contextlib import ExitStack, suppress
from itertools import cycle, islice
from random import Random
from typing import NamedTuple

from tests.campaign.frames import BLOCKS
from tests.campaign.launcher import Process
from tests.campaign.plant import Line, Plant
from tests.campaign.proxy import FAULTS, Proxy
from tests.support.influx import Influx
from tests.support.waiting import wait_until

UNITS = 3
WAIT_LIMIT_SECONDS = 120
_KINDS = (("pty", "rtu"), ("tcp", "tcp"), ("socket", "rtu"), ("pty", "ascii"))
_CUT_LOG_SECONDS = 3.0
RESTART_SECONDS = 0.4
"""The pause before a restart. A real start, with its imports, takes longer."""

HOST_FAULTS = {
    "kill": 12,
    "kill_while_starting": 3,
    "kill_on_a_full_disk": 0.5,
    "stop": 1,
    "reload": 1.5,
    "pause": 1,
    "step_forward": 1,
    "step_back": 1,
    "fill_disk": 0.7,
    "make_read_only": 0.7,
    "start_read_only": 0.5,
    "zero_header": 0.3,
    "cut_log": 0.7,
    "kill_influxdb": 0.5,
}
"""The methods of `Campaign` that cause a fault, and how often each is chosen."""


class Ending(NamedTuple):
    at: float
    able_until: float
    """When it could last store: `at`, unless it was paused or the disk refused or was damaged."""
    log_cut: bool = False


class Campaign:
    """Times are the plant's. Line 0 is the witness: it has no faults, so no reply may be missed."""

    def __init__(self, folder, seed, buses, *, without=(), output=(0.5, tuple(FAULTS))):
        self.folder, self.random, self._without = folder, Random(seed), without
        self.config, self.data = folder / "historian.toml", folder / "data"
        self.influx = Influx(folder / "influx")
        self.proxy = Proxy(self.influx, seed, *output)
        self.plant = Plant(folder, seed)
        self.epoch = time.time() - self.plant.now()
        self.witness = Line(self.plant, "tcp", "tcp")
        self.witness.stamps = []
        for kind in islice(cycle(_KINDS), buses):
            Line(self.plant, *kind, share=0.6)
        self.host_faults, self.kills = Counter(), 0
        self.endings, self.log, self.surprises = [], [], []
        self.offsets = [(0.0, 0.0)]
        """From when on the collector's clock was off by how many seconds."""
        self._retries, self._process = 1, None
        self._unable = (0.0, 0.0)

    def __enter__(self):
        with ExitStack() as stack:
            for part in (self.influx, self.proxy, self.plant):
                stack.enter_context(part)
            stack.callback(lambda: self._process and self._end(signal.SIGKILL))
            (self.folder / "clock").write_bytes(bytes(8))
            self._write_config()
            self.start()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()
        (self.folder / "collector.log").write_text("".join(self.log))
        with (self.folder / "faults.log").open("w") as file:
            file.writelines(f"{stamp} {parts}\n" for stamp, parts in self.plant.journal)

    def inject(self, fault):
        """Let it collect for a moment, cause the fault, and check that it collects again."""
        self._wait_randomly(0.2, 1.6)
        self.host_faults[fault] += 1
        getattr(self, fault)()
        if self._process is None:
            self.start()

    def finish(self):
        """End all faults, let everything arrive, and stop."""
        self.plant.calm, self.proxy.share = True, 0.0
        self._end(signal.SIGTERM)
        self.start()
        before = [line.requests for line in self.plant.lines]
        enough = 15 * UNITS * len(BLOCKS)  # For every counter to get over any doubt.
        lines = list(zip(self.plant.lines, before, strict=True))[1:]
        self._await(lambda: all(line.requests > count + enough for line, count in lines))
        self._end(signal.SIGTERM)

    def launch(self, *arguments):
        arguments = (*arguments, "-c", self.config)
        return Process(arguments, self.folder / "clock", self._without, self.log)

    def start(self):
        began = self._spawn()
        self._await_polls()
        self._start_seconds = self.plant.now() - began

    def kill(self):
        self.kills += 1
        self._end(signal.SIGKILL)

    def kill_while_starting(self):
        self.kill()
        self._spawn()
        self._wait_randomly(0.0, self._start_seconds)
        self.kill()

    def kill_on_a_full_disk(self):
        self._limit_files(self._log_bytes())
        self._wait_randomly(0.3, 1.0)
        self.kill()

    def stop(self):
        self._end(signal.SIGTERM)

    def reload(self):
        """Every bus but the witness's gets a new master."""
        self._retries = 3 - self._retries
        self._write_config()
        self._process.send_signal(signal.SIGHUP)

    def pause(self):
        self._become_unable()
        self._process.send_signal(signal.SIGSTOP)
        self._wait_randomly(0.1, 4.0)
        self._process.send_signal(signal.SIGCONT)
        self._unable = self._unable[0], self.plant.now() + 1.0

    def step_forward(self):
        self._step(self.random.choice((2, 120, 7200)))

    def step_back(self):
        self._step(-self.random.choice((2, 120, 7200)))

    def fill_disk(self, size_bytes=None):
        self._limit_files(self._log_bytes() if size_bytes is None else size_bytes)
        self._wait_randomly(0.5, 2.5)
        self._free_files()

    def make_read_only(self):
        self.fill_disk(0)

    def start_read_only(self):
        """It must either collect, or exit 1 for its supervisor to try again."""
        self.kill()
        self._spawn()
        self._limit_files(0)
        count = self.witness.requests
        wait_until(
            lambda: self._process.wait(0) is not None or self.witness.requests > count,
            "a start or an exit",
            WAIT_LIMIT_SECONDS,
        )
        if self._process.wait(0) is None:
            self._free_files()
        else:
            self._end(None, 1)

    def zero_header(self):
        self.stop()
        with (self.data / "history.db").open("r+b") as file:
            file.write(bytes(100))

    def cut_log(self):
        self.kill()
        at, able_until, _ = self.endings.pop()
        self.endings.append(Ending(at, able_until - _CUT_LOG_SECONDS, log_cut=True))
        with (self.data / "history.db-wal").open("r+b") as file:
            file.truncate(max(self._log_bytes() - 100, 0))

    def kill_influxdb(self):
        self.influx.kill()
        self._wait_randomly(0.5, 1.5)
        self.influx.start()

    def _write_config(self):
        text = 'site = "campaign"\n[outputs.central]\ntype = "influxdb"\nbucket = "historian"\n'
        text += f'url = "{self.proxy.url}"\n' + self.witness.tables(1, ["first"], "50ms", "60s")
        for line in self.plant.lines[1:]:
            text += line.tables(UNITS, BLOCKS, "100ms", retries=self._retries)
        draft = self.folder / "draft"
        draft.write_text(text)
        draft.replace(self.config)

    def _spawn(self):
        self._unable = (0.0, 0.0)
        if self.endings:
            time.sleep(max(self.endings[-1].at + RESTART_SECONDS - self.plant.now(), 0))
        self._process = self.launch("run")
        return self.plant.now()

    def _await_polls(self):
        count = self.witness.requests
        self._await(lambda: self.witness.requests > count + 1)

    def _await(self, condition):
        wait_until(
            lambda: condition() or self._process.wait(0) is not None, "polls", WAIT_LIMIT_SECONDS
        )
        assert self._process.wait(0) is None, "The collector ended:\n" + "".join(self.log[-30:])

    def _end(self, number, expected=None):
        process, self._process = self._process, None
        now, (since, until) = self.plant.now(), self._unable
        if number:
            process.send_signal(number)
            expected = -number if number == signal.SIGKILL else 0
        if (code := process.wait(WAIT_LIMIT_SECONDS)) != expected:
            self.surprises.append(f"exit code {code}, not {expected}, at {now:.1f} s")
            process.send_signal(signal.SIGKILL)
            process.wait(None)
        # A stop stores everything, but cuts off the poll that is under way.
        unable = number != signal.SIGTERM and now < until
        self.endings.append(Ending(self.plant.now(), since if unable else now))

    def _step(self, seconds):
        offset = self.offsets[-1][1] + seconds
        self.offsets.append((self.plant.now(), offset))
        with (self.folder / "clock").open("r+b", buffering=0) as file:
            file.write(struct.pack("d", offset))
        self._await_polls()

    def _limit_files(self, size_bytes):
        """The kernel then refuses each of the collector's writes that would end beyond that."""
        self._become_unable()
        resource.prlimit(self._process.pid, resource.RLIMIT_FSIZE, (size_bytes, -1))

    def _free_files(self):
        with suppress(ProcessLookupError):
            resource.prlimit(self._process.pid, resource.RLIMIT_FSIZE, (-1, -1))
        self._unable = self._unable[0], self.plant.now() + 2.0  # It tries again once a second.

    def _become_unable(self):
        now, (since, until) = self.plant.now(), self._unable
        self._unable = since if now < until else now, float("inf")

    def _log_bytes(self):
        return (self.data / "history.db-wal").stat().st_size

    def _wait_randomly(self, least_seconds, most_seconds):
        time.sleep(self.random.uniform(least_seconds, most_seconds))
