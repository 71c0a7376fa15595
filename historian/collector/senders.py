"""Starts and stops the thread of each output, and decides where a new output begins."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

from historian.collector.recorder import Recorder
from historian.config.model import Config
from historian.config.notifying import NotifyingOptions
from historian.model.clock import Clock
from historian.model.states import CURSOR, NOTICES, States
from historian.model.status import OutputStatus, Status
from historian.outputs.delivery import make_output
from historian.outputs.forwarder import Forwarder
from historian.outputs.sender import Sender
from historian.sdk.output import Output, Plant
from historian.store import Cursor, Reader

_STOP_SECONDS = 4.0


class Senders:
    """`config` and `status` return the collector's current configuration and status."""

    def __init__(
        self,
        config: Callable[[], Config],
        status: Callable[[], Status],
        recorder: Recorder,
        clock: Clock,
        plant_for: Callable[[str], Plant],
    ) -> None:
        self._plant_for = plant_for
        self._config, self._status, self._recorder, self._clock = config, status, recorder, clock
        self.running: dict[str, Sender] = {}
        self._first_cursors: dict[str, Cursor] = {}

    def set_starts(self) -> None:
        """Give each new output with `start = "now"` a cursor. Call this before sources start.

        Such an output is new again after it was disabled or removed. So is a notifying output
        whose type is changed to one that sends samples.
        """
        config, submit = self._config(), self._recorder.submit
        states = self._recorder.saved_states()
        names = {*config.outputs, *config.disabled_outputs, *config.broken_outputs}
        for (name,), notices in NOTICES.entries(states).items():
            if notices and name not in names and not notices.get("was_removed"):
                submit(NOTICES.message(notices | {"was_removed": True}, name))
        ended = {name for (name,) in CURSOR.entries(states) if _has_ended(name, config, states)}
        for name in ended:
            submit(CURSOR.message(None, name))
            submit(NOTICES.message(None, name))
        for name, output in config.outputs.items():
            if output.starts_now and (name in ended or not CURSOR.get(states, name)):
                with Reader(config.storage.path) as reader:
                    self._first_cursors[name] = reader.end_cursor()
                submit(CURSOR.message(self._first_cursors[name], name))

    def start(self) -> None:
        """Start each output that is not running."""
        for name in self._config().outputs:
            if name not in self.running:
                sender = self._make(name)
                self.running = self.running | {name: sender}
                sender.start()

    def stop(self, names: Iterable[str]) -> None:
        """Let these outputs try once more, and wait a short time for them."""
        stopping = {name: self.running[name] for name in names}
        self.running = {n: each for n, each in self.running.items() if n not in stopping}
        for sender in stopping.values():
            sender.stop()
        until = self._clock.monotonic() + _STOP_SECONDS
        for sender in stopping.values():
            if not sender.join(until - self._clock.monotonic()):
                sender.abandon()

    def statuses(self) -> list[OutputStatus]:
        config = self._config()
        statuses = [sender.status() for sender in self.running.values()]
        for name, why in config.broken_outputs.items():
            # This output was never started, but its backlog still grows.
            make = partial(Output, config.site, None)
            idle = Forwarder(name, make, config.storage.path, self._recorder.submit, self._clock)
            statuses.append(replace(idle.status(), error=why))
        return statuses

    def _make(self, name: str) -> Sender:
        config = self._config()
        output = config.outputs[name]
        common = self._recorder.submit, self._clock, self._first_cursors.pop(name, None)
        if isinstance(output.options, NotifyingOptions):
            from historian.outputs.notifying.notifier import Live, Notifier

            live = Live(self._config, self._status, self._recorder.pipeline.active_alarms)
            return Notifier(name, live, *common)
        make = partial(make_output, output.output, config.site, output.options)
        forwarder = Forwarder(name, make, config.storage.path, *common)
        forwarder.plant = self._plant_for(name)
        return forwarder


def _has_ended(name: str, config: Config, states: States) -> bool:
    """Return whether the saved progress of an output no longer applies."""
    if output := config.disabled_outputs.get(name):
        return output.starts_now and bool(CURSOR.get(states, name))
    output, notices = config.outputs.get(name), NOTICES.get(states, name)
    if not (output and notices):
        return False
    is_new = output.starts_now and notices.get("was_removed", False)
    return is_new or not isinstance(output.options, NotifyingOptions)
