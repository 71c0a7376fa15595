"""Polls at full speed over connections that keep closing, and measures the resources in use."""

import os
import subprocess
from pathlib import Path
from typing import NamedTuple

from tests.campaign.harness import WAIT_LIMIT_SECONDS
from tests.campaign.plant import Line, Plant
from tests.support.cli import start_historian
from tests.support.http_server import Server
from tests.support.waiting import wait_until

_LOOKS = 200
_PORT_HANDLES = 5 + 2
"""Handles that open and close with the ports. For a serial port, pyserial also opens two pipes."""
_CLOSINGS = ("closed after the reply", "closed within the reply", "reset")


class Resources(NamedTuple):
    megabytes: float
    threads: int
    handles: int


class Soak(NamedTuple):
    polls: int
    reconnections: int
    quarters: list[Resources]
    """The most memory, and the usual number of threads and handles, in each quarter of the run."""

    def findings(self, spare_megabytes=5):
        """The first quarter fills the caches."""
        _, settled, _, last = self.quarters
        spare = Resources(spare_megabytes, 0, _PORT_HANDLES)
        return [
            f"{name} grew from {before} to {after}"
            for name, before, after, more in zip(
                Resources._fields, settled, last, spare, strict=True
            )
            if after > before + more
        ]


class _Sink(Server):
    def respond(self, request):
        return self.answer(request)


def soak(folder, polls, reconnections):
    plant, share = Plant(folder, 1), 1.2 * reconnections / polls
    busy = [Line(plant, "tcp", "tcp", share, _CLOSINGS) for _ in range(2)]
    serial = Line(plant, "pty", "rtu", 0.05, ["unplugged"])

    def progress():
        return sum(line.requests for line in busy), sum(line.connections - 1 for line in busy)

    with _Sink() as sink, plant:
        text = (
            f'site = "soak"\n[outputs.sink]\ntype = "influxdb"\nbucket = "b"\nurl = "{sink.url}"\n'
        )
        text += "".join(line.tables(8, ["third"], "0s", "5s") for line in busy)
        config = folder / "historian.toml"
        config.write_text(text + serial.tables(1, ["third"], "20ms"))
        with start_historian("run", "-c", config, stderr=subprocess.DEVNULL) as process:
            looks = []
            for look in range(1, _LOOKS + 1):
                wait_until(
                    lambda due=look / _LOOKS: (
                        progress()[0] >= due * (polls + progress()[1])  # A retry is no poll.
                        and progress()[1] >= due * reconnections
                    ),
                    "polls",
                    WAIT_LIMIT_SECONDS,
                )
                looks.append(_resources(process.pid))
            process.terminate()
            assert process.wait(WAIT_LIMIT_SECONDS) == 0
    requests, reconnected = progress()
    size = _LOOKS // 4
    quarters = [_usual(looks[at : at + size]) for at in range(0, _LOOKS, size)]
    return Soak(requests - reconnected, reconnected, quarters)


def _resources(pid):
    folder = Path(f"/proc/{pid}")
    pages = int((folder / "statm").read_text().split()[1])
    threads, handles = (len(list((folder / name).iterdir())) for name in ("task", "fd"))
    return Resources(round(pages * os.sysconf("SC_PAGE_SIZE") / 1e6, 1), threads, handles)


def _usual(looks):
    megabytes, threads, handles = map(sorted, zip(*looks, strict=True))
    return Resources(megabytes[-1], threads[len(looks) // 2], handles[len(looks) // 2])
