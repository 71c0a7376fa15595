"""Runs each device whose adapter is a `Source`, except the calculated devices.

An exception in one affects no other device.
"""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

from historian.config.model import Config, DeviceConfig
from historian.config.plugins import PLUGIN_FAILURES
from historian.model.states import States
from historian.model.status import DeviceStatus, LinkCounts
from historian.sdk import Point
from historian.sdk.source import Source
from historian.sources.calculated import Calculated
from historian.sources.reading import PointGroup, PollReading
from historian.sources.runner import Context, Runner
from historian.sources.sink import DeviceSink

log = logging.getLogger(__name__)


class _SourceSink(DeviceSink):
    """Implements `historian.sdk.source.Sink`."""

    def __init__(self, config: DeviceConfig, context: Context, states: States) -> None:
        super().__init__(config, context.submit, context.clock, states)
        source = config.make_adapter()
        assert isinstance(source, Source)
        self.source, self.cause, self.counts = source, "", LinkCounts()
        self.declare(source)
        # The points of a source can arrive separately, so each has a layout of its own.
        self._groups = {
            point.name: PointGroup(config, source, [point], config.interval_seconds)
            for point in source.points
        }

    def record(self, raws: Mapping[str, Any], time_ms: int | None = None) -> None:
        readings = {name: PollReading(self._groups[name]) for name in raws}
        self.counts.polls += 1
        self.link("")
        time_ms = self.clock.now_ms() if time_ms is None else time_ms
        for name, reading in readings.items():
            reading.set(name, raws[name])
            self.evaluate_alarms(reading, self.source.alarms)
            if self._rules:  # A status applies to all values that are recorded together with it.
                reading.check_ranges()
                self._rules.note(reading)
        if self._rules:
            for reading in readings.values():
                self._rules.mark_bad(reading)
        for reading in readings.values():
            self.observation(reading, time_ms)

    def alarm(self, name: str, active: bool, detail: str = "") -> None:
        declared = {alarm.name: alarm for alarm in self.source.alarms}
        self.condition(declared[name], bool(active), detail)

    def link(self, cause: str, reason: str = "port_error") -> None:
        before, self.cause = self.cause, cause
        if not cause:
            self.link_up()
        elif not before:
            self.link_down(cause, reason)


class SourceRunner(Runner):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        # Both are replaced and never changed, because other threads read them.
        self._running: dict[str, _SourceSink] = {}
        self._failed: dict[str, str] = {}

    @staticmethod
    def serves(device: DeviceConfig) -> bool:
        return issubclass(device.adapter, Source) and not issubclass(device.adapter, Calculated)

    def start(self, config: Config) -> None:
        running, failed, states = dict(self._running), {}, self.context.saved_states()
        for name, device in config.devices.items():
            if self.serves(device) and name not in running:
                try:
                    running[name] = sink = _SourceSink(device, self.context, states)
                    sink.source.start(sink)
                except PLUGIN_FAILURES as error:
                    failed[name] = f"its adapter raised {error!r}"
                    if name in running:
                        _stop(running.pop(name))
        self._running, self._failed = running, failed

    def release(self, config: Config) -> list[str]:
        running = self._running
        changed = [name for name in running if running[name].config != config.devices.get(name)]
        self._running = {name: each for name, each in running.items() if name not in changed}
        for name in changed:
            _stop(running[name])
        return changed

    def stop(self) -> None:
        for sink in self._running.values():
            _stop(sink)

    def points(self, device: str) -> Sequence[Point] | None:
        sink = self._running.get(device)
        return sink.points if sink else None

    def devices(self) -> list[DeviceStatus]:
        return [
            *(sink.status(sink.cause, sink.counts) for sink in self._running.values()),
            *(DeviceStatus.failed(name, reason) for name, reason in self._failed.items()),
        ]


def _stop(sink: _SourceSink) -> None:
    try:
        sink.source.stop()
    except PLUGIN_FAILURES:
        log.exception("The adapter of %s failed to stop", sink.config.name)
    sink.close()
