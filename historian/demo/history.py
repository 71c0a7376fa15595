"""Fills the store with simulated history, so that trends and reports are not empty at the start.

The simulators are functions of time. They are read through the real adapters and the real pipeline,
with a simulated clock. The history therefore continues into the live values and totals without a
step.
"""

import time
from collections.abc import Iterator, Mapping
from dataclasses import replace

from historian.config.model import Config, ModbusDeviceConfig
from historian.model.batch import Changes
from historian.model.clock import Clock
from historian.model.events import Event
from historian.model.messages import Message, Submit
from historian.model.states import ADAPTER_MEMORY, SIMULATED_RANGES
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


def fill_history(config: Config, examples: Mapping[str, Example], now: float) -> None:
    """Simulate the last days, or the part of them since the demo last ran, in one transaction."""
    with Store(config.storage.path, outputs=config.outputs) as store:
        with Reader(config.storage.path) as reader:
            newest = next(reader.polls(newest_first=True), None)
        after = newest.time_ms / 1000 + _MARGIN_SECONDS if newest else 0
        poll_times = list(_poll_times(after, now - _MARGIN_SECONDS))
        changes = _simulate(config, examples, poll_times, store) if poll_times else Changes()
        spans = SIMULATED_RANGES.read(store) or []
        if poll_times:
            spans.append([poll_times[0][0] * 1000, int(now * 1000)])
            message = "The history from here to the next start was simulated, not collected."
            changes.events.insert(0, Event(spans[-1][0], "", "collector", "demo", "info", message))
        SIMULATED_RANGES.save(changes, spans[-_KEPT_SPANS:])
        store.commit(changes)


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
    config: Config, examples: Mapping[str, Example], poll_times: list[tuple[int, int]], store: Store
) -> Changes:
    changes, messages = Changes(), list[Message]()
    at, origin = poll_times[0][0], poll_times[0][0]
    clock = Clock(lambda: at, lambda: at - origin, time.sleep, lambda: True)
    pipeline = Pipeline(config, store.states(), clock)
    pipeline.configure(config, changes)
    memories = store.states(ADAPTER_MEMORY.prefix)
    simulators = {name: examples[name].simulator() for name in config.devices}
    for name, device in config.modbus_devices.items():
        # Read each simulator at the last time first. A simulated fault that begins some time after
        # the first read then appears in the live run, and not in the history.
        _Replay(device, simulators[name], 1, origin, lambda _: None, {}).poll(poll_times[-1][0])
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
