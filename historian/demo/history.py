"""A past for the simulated plant, so that trends and reports are not empty at the start.

The simulators are functions of time. They are read through the real adapters and the real
pipeline, on a clock that jumps, so the history joins up with the live values and totals.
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
_PACES = ((3 * 86400, LONGEST_STEP_SECONDS), (7 * 3600, 600), (3600, 30), (40, 10))
"""From how many seconds ago, and how many between polls. Each poll costs start-up time."""
_MARGIN_SECONDS = 3
"""Left free at either end, since an adapter's pauses move a poll's time."""
_BYTE_SECONDS = 1e-6
_KEPT_SPANS = 50


def fill_history(config: Config, examples: Mapping[str, Example], now: float) -> None:
    """Simulate the last days, or what has passed of them since the demo last ran. All or none."""
    with Store(config.storage.path, outputs=config.outputs) as store:
        with Reader(config.storage.path) as reader:
            newest = next(reader.polls(newest_first=True), None)
        after = newest.time_ms / 1000 + _MARGIN_SECONDS if newest else 0
        moments = list(_moments(after, now - _MARGIN_SECONDS))
        changes = _simulate(config, examples, moments, store) if moments else Changes()
        spans = SIMULATED_RANGES.read(store) or []
        if moments:
            spans.append([moments[0][0] * 1000, int(now * 1000)])
            message = "The history from here to the next start was simulated, not collected."
            changes.events.insert(0, Event(spans[-1][0], "", "collector", "demo", "info", message))
        SIMULATED_RANGES.save(changes, spans[-_KEPT_SPANS:])
        store.commit(changes)


def _moments(after: float, before: float) -> Iterator[tuple[int, int]]:
    """Each poll's time and pace. They fall on round times, so that hours need no apportioning."""
    at = max(after, before - _PACES[0][0])
    for (_, pace), (finer_reach, _) in zip(_PACES, (*_PACES[1:], (0, 0)), strict=True):
        while (following := (int(at) // pace + 1) * pace) < before - finer_reach:
            at = following
            yield following, pace


def _simulate(
    config: Config, examples: Mapping[str, Example], moments: list[tuple[int, int]], store: Store
) -> Changes:
    changes, findings = Changes(), list[Message]()
    at, origin = moments[0][0], moments[0][0]
    clock = Clock(lambda: at, lambda: at - origin, time.sleep, lambda: True)
    pipeline = Pipeline(config, store.states(), clock)
    pipeline.configure(config, changes)
    memories = store.states(ADAPTER_MEMORY.prefix)
    simulators = {name: examples[name].simulator() for name in config.devices}
    for name, device in config.modbus_devices.items():
        # A fault that sets in some time after the first read then belongs to the live run.
        _Replay(device, simulators[name], 1, origin, lambda _: None, {}).poll(moments[-1][0])
    replays: dict[int, list[_Replay]] = {}
    for at, pace in moments:
        if pace not in replays:
            replays[pace] = [
                _Replay(device, simulators[name], pace, origin, findings.append, memories)
                for name, device in config.modbus_devices.items()
            ]
        for replay in replays[pace]:
            replay.poll(at)
        for finding in findings:
            pipeline.process(finding, changes)
        findings.clear()
        pipeline.tick(changes)
    return changes


class _Replay:
    """One device, polled at one pace on a line in memory."""

    def __init__(
        self,
        device: ModbusDeviceConfig,
        simulator: Simulator,
        pace_seconds: int,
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
        paced = replace(device, interval_seconds=pace_seconds, framing=simulator.framing)
        self._session = Session(paced, master, submit, clock, memories)
        master.stations.append(self._session.station)

    def poll(self, at: int) -> None:
        """A device that talks unasked cannot be asked for its past."""
        if not self._session.adapter.listens:
            self._port.seconds = max(at - self._origin, self._port.seconds)
            self._session.poll()
