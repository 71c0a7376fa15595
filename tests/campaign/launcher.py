"""`historian` as a process, with a wall clock to step and safeguards to switch off.

Each is forked from a server that has done the imports, so that hundreds of starts are quick.
"""

import datetime
import mmap
import multiprocessing
import os
import threading
import time

_IMPORTS = [
    "historian.cli.app",
    "historian.cli.run",
    "historian.service",
    "historian.outputs.influx_server",
    "historian.outputs.influxdb",
    "historian_adapters.modbus",
    "serial",
]


class Process:
    """`clock` is a file that holds the clock's offset. Standard error is added to `log`."""

    def __init__(self, arguments, clock, without, log):
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(_IMPORTS)
        self._output, errors = context.Pipe(duplex=False)
        self._process = context.Process(target=_main, args=(arguments, clock, without, errors))
        with errors:
            self._process.start()
        self.pid = self._process.pid
        self._logger = threading.Thread(target=self._keep, args=[log], daemon=True)
        self._logger.start()

    def send_signal(self, number):
        if self.wait(0) is None:
            os.kill(self.pid, number)

    def wait(self, seconds):
        """The exit code, or None if it still runs."""
        self._process.join(seconds)
        if self._process.exitcode is not None:
            self._logger.join()
        return self._process.exitcode

    def _keep(self, log):
        with self._output, open(self._output.fileno(), errors="replace", closefd=False) as lines:
            log.extend(lines)


def _main(arguments, clock, without, errors):
    from historian.cli import main

    os.dup2(errors.fileno(), 2)
    _fake_the_wall_clock(clock)
    _switch_off(without)
    main([str(each) for each in arguments])


def _fake_the_wall_clock(path):
    import apscheduler.schedulers.base

    from historian.collector import schedule
    from historian.model.clock import SYSTEM_CLOCK

    with path.open("rb") as file:
        offset = memoryview(mmap.mmap(file.fileno(), 8, access=mmap.ACCESS_READ)).cast("d")
    true_time = time.time
    time.time = vars(SYSTEM_CLOCK)["wall"] = lambda: true_time() + offset[0]

    class Stepping(datetime.datetime):
        @classmethod
        def now(cls, tz=None):
            return datetime.datetime.fromtimestamp(time.time(), tz)

    apscheduler.schedulers.base.datetime = schedule.datetime = Stepping


def _switch_off(safeguards):
    from historian.collector import Collector, recorder
    from historian.outputs.influx_server import InfluxServer
    from historian.pipeline.totals.stage import Totals
    from historian.sources.modbus.line.pending import PendingReplies

    if "pending replies" in safeguards:
        PendingReplies.add = lambda *_: None
    if "prompt commits" in safeguards:
        recorder.COMMIT_SECONDS = 600.0
    if "counter state" in safeguards:
        begin = Totals.__init__
        Totals.__init__ = lambda self, config, states, *rest: begin(self, config, {}, *rest)
    if "start event" in safeguards:
        Collector._note_start = lambda self: None
    if "only 204" in safeguards:
        InfluxServer._refusal = lambda *_: None
