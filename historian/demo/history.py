"""Fills the store with simulated history, so that trends and reports are not empty at the start.

The simulators are functions of time. They are read through the real adapters and the real pipeline,
with a simulated clock. The history therefore continues into the live values and totals without a
step. The past of calculated points is then worked out from the stored history.
"""

import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

from historian.backfill.derived.following import Following
from historian.backfill.entering.entry import Entry
from historian.config.model import Config, ModbusDeviceConfig
from historian.control.client import perform
from historian.demo.station import LABORATORY_POINT, analyses
from historian.model.batch import Changes
from historian.model.clock import Clock
from historian.model.errors import Failure
from historian.model.events import Event
from historian.model.messages import Message, Submit
from historian.model.states import ADAPTER_MEMORY, SIMULATED_RANGES
from historian.model.times import DAY_MS, format_time
from historian.pipeline.pipeline import Pipeline
from historian.sources.modbus.device.session import Session
from historian.sources.modbus.line.master import Master
from historian.store import Reader, Store
from historian.testing.example import Example
from historian.testing.ports import MemoryPort
from historian.testing.simulator import Simulator
from historian.testing.wire import Wire

LONGEST_STEP_SECONDS = 3600
_INTERVALS = ((3 * 86400, LONGEST_STEP_SECONDS), (7 * 3600, 600), (3600, 30), (40, 10))
"""Pairs of an age and the poll interval from that age on, in seconds. Each poll delays the start.
"""
_MARGIN_SECONDS = 3
"""No poll is this close to either end, because an adapter's pauses can shift the time of a poll."""
_BYTE_SECONDS = 1e-6
_KEPT_SPANS = 50
_NOTE = "simulated analysis"


def fill_history(config: Config, examples: Mapping[str, Example], now: float) -> int:
    """Simulate the last days, or the part of them since the demo last ran.

    Return the time of the demo's first start in this folder, for `read_first`.
    """
    with (
        Store(config.storage.path, outputs=config.outputs) as store,
        Reader(config.storage.path) as reader,
    ):
        polls = (next(reader.polls(name, newest_first=True), None) for name in examples)
        newest = max(filter(None, polls), key=lambda poll: poll.time_ms, default=None)
        after = newest.time_ms / 1000 + _MARGIN_SECONDS if newest else 0
        poll_times = list(_poll_times(after, now - _MARGIN_SECONDS))
        spans = SIMULATED_RANGES.read(store) or []
        began = int(spans[0][1] / 1000 if spans else now)
        simulators = {name: example.simulator() for name, example in examples.items()}
        read_first(config, simulators, began)
        changes = _simulate(config, simulators, poll_times, store) if poll_times else Changes()
        if poll_times:
            spans.append([poll_times[0][0] * 1000, int(now * 1000)])
            message = "The history from here to the next start was simulated, not collected."
            changes.events.insert(0, Event(spans[-1][0], "", "collector", "demo", "info", message))
        SIMULATED_RANGES.save(changes, spans[-_KEPT_SPANS:])
        store.commit(changes)
        if poll_times and config.calculations:
            _enter_past_analyses(config, store, reader, poll_times[0][0], now)
            _calculate(config, store, reader, poll_times[0][0] * 1000, int(now * 1000))
    return began


def read_first(config: Config, simulators: Mapping[str, Simulator], began: int) -> None:
    """Read new simulators as if it were the time of the demo's first start.

    A simulated fault begins some time after the first read. So it is not in the history before
    that start, and it continues through every restart.
    """
    for name, device in config.modbus_devices.items():
        simulator, clock = simulators[name], simulators[name].clock
        _Replay(device, simulator, 1, began, lambda _: None, {}).poll(began)
        simulator.clock = clock


def enter_analyses(config: Config, after: float, until: float) -> None:
    """Give the running collector the calorific values of a range of time."""
    device, point = LABORATORY_POINT
    for at, value in analyses(after, until) if device in config.devices else ():
        when = format_time(at * 1000, config.timezone)
        with suppress(Failure):  # A user may have entered a value for this time.
            perform(config, "enter", device=device, point=point, value=value, at=when, note=_NOTE)


def _enter_past_analyses(
    config: Config, store: Store, reader: Reader, start: float, now: float
) -> None:
    """Store the missing calorific values, from the one that is valid at `start`."""
    newest = next(reader.polls(LABORATORY_POINT[0], newest_first=True), None)
    after_ms = max(newest.time_ms if newest else 0, start * 1000 - DAY_MS)
    for at, value in analyses(after_ms / 1000, now):
        entry = Entry(reader, config, *LABORATORY_POINT)
        entry.place_new(at * 1000)
        store.commit(entry.changes(value, _NOTE, "demo", at * 1000, is_live=True))


def _calculate(config: Config, store: Store, reader: Reader, start_ms: int, now_ms: int) -> None:
    """Work out the calculated points from `start_ms` on. This is no correction, so log nothing."""
    following, changes = Following(reader, store.states(), is_running=False), Changes()
    following.configure(config, now_ms, changes)
    for name in config.calculations:
        following.recalculate(name, start_ms, now_ms, "demo", changes)
    while changes:
        changes.events.clear()
        store.commit(changes)
        following.committed(changes)
        changes = Changes()
        while following.step(now_ms, changes):
            pass


def _poll_times(after: float, before: float) -> Iterator[tuple[int, int]]:
    """Yield each poll's time and interval.

    The times are multiples of the interval, so no consumption must be divided between two hours.
    """
    at = max(after, before - _INTERVALS[0][0])
    for (_, interval), (next_age, _) in zip(_INTERVALS, (*_INTERVALS[1:], (0, 0)), strict=True):
        while (following := (int(at) // interval + 1) * interval) < before - next_age:
            at = following
            yield following, interval


def _simulate(
    config: Config,
    simulators: Mapping[str, Simulator],
    poll_times: list[tuple[int, int]],
    store: Store,
) -> Changes:
    changes, messages = Changes(), list[Message]()
    at, origin = poll_times[0][0], poll_times[0][0]
    clock = Clock(lambda: at, lambda: at - origin, time.sleep, lambda: True)
    pipeline = Pipeline(config, store.states(), clock)
    pipeline.configure(config, changes)
    memories = store.states(ADAPTER_MEMORY.prefix)
    replays: dict[int, list[_Replay]] = {}
    for at, interval in poll_times:
        if interval not in replays:
            replays[interval] = [
                _Replay(device, simulators[name], interval, origin, messages.append, memories)
                for name, device in config.modbus_devices.items()
            ]
        for replay in replays[interval]:
            replay.poll(at)
        for message in messages:
            pipeline.process(message, changes)
        messages.clear()
        pipeline.tick(changes)
    return changes


class _Replay:
    """Polls one device at one interval, on a line in memory."""

    def __init__(
        self,
        device: ModbusDeviceConfig,
        simulator: Simulator,
        interval_seconds: int,
        origin: int,
        submit: Submit,
        memories: Mapping[str, object],
    ) -> None:
        wire = Wire([simulator], _BYTE_SECONDS)
        self._origin, self._port = origin, MemoryPort(wire, None, _BYTE_SECONDS)
        port = self._port
        clock = Clock(lambda: origin + port.seconds, lambda: port.seconds, port.sleep, lambda: True)
        simulator.clock = clock.wall
        master = Master(port, clock=clock)
        with_interval = replace(
            device, interval_seconds=interval_seconds, framing=simulator.framing
        )
        self._session = Session(with_interval, master, submit, clock, memories)
        master.stations.append(self._session.station)

    def poll(self, at: int) -> None:
        """Poll at the time `at`. A device that sends data without a request gets no history."""
        if not self._session.adapter.listens:
            self._port.seconds = max(at - self._origin, self._port.seconds)
            self._session.poll()
