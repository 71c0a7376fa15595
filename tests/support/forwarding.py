"""A store that is forwarded, and outputs for it."""

import threading

from pydantic import SecretStr

from historian.model.batch import Changes, State
from historian.model.clock import SYSTEM_CLOCK
from historian.model.events import Event
from historian.outputs.forwarder import Forwarder
from historian.outputs.influx_options import InfluxOptions
from historian.outputs.influxdb import InfluxOutput
from historian.sdk import Options, Output
from tests.support.records import poll
from tests.support.waiting import wait_until


class KeyOptions(Options):
    key: SecretStr = SecretStr("hunter2")


class Memory(Output):
    """Keeps what it is sent, unless `check` raises."""

    def __init__(self, check=lambda batch: None):
        super().__init__("north", KeyOptions())
        self.check = check
        self.samples, self.events, self.attempts, self.closed = [], [], 0, False

    def send(self, batch):
        self.attempts += 1
        self.check(batch)
        self.samples += batch.samples()
        self.events += batch.events

    def close(self):
        self.closed = True

    def volumes(self):
        return [sample.value for sample in self.samples if sample.point == "volume"]


class Site:
    """The collector's part: commit, then wake the forwarder."""

    def __init__(self, folder, store, stack):
        self.folder, self.store, self.stack = folder, store, stack
        self.submitted = []
        self.forwarder = None
        self.lock = threading.Lock()

    def forward(self, output, clock=SYSTEM_CLOCK):
        make = output if callable(output) else lambda: output
        self.forwarder = Forwarder("central", make, self.folder, self.submit, clock)
        self.stack.callback(finish, self.forwarder)
        self.forwarder.start()
        return self.forwarder

    def collect(self, numbers):
        self.commit(Changes([poll(number) for number in numbers]))

    def commit(self, changes):
        with self.lock:
            self.store.commit(changes)
        if self.forwarder:
            self.forwarder.wake()

    def submit(self, record):
        state = isinstance(record, State)
        self.commit(Changes(states={record.key: record.value}) if state else Changes([], [record]))
        self.submitted.append(record)

    def notices(self):
        return [record.new for record in self.submitted if isinstance(record, Event)]

    def drained(self):
        wait_until(lambda: not self.forwarder.status().backlog, "the backlog to drain")


def finish(forwarder):
    forwarder.stop()
    assert forwarder.join(60)


def raising(error):
    def check(batch):
        raise error

    return check


def influx_output(url):
    return InfluxOutput("north", InfluxOptions(url=url, org="plant"))


def volumes(server):
    return [row["volume"] for row in server.rows("meter")]
