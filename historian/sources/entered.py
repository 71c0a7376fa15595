"""Gives manual devices their points and their state. `pipeline/manual.py` has their values."""

from collections.abc import Sequence

from historian.config.model import Config, DeviceConfig
from historian.model.status import DeviceStatus, LinkCounts
from historian.sdk import Point, Source
from historian.sources.runner import Context, Runner
from historian.sources.sink import DeviceSink


class EnteredRunner(Runner):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._sinks: dict[str, DeviceSink] = {}

    @staticmethod
    def serves(device: DeviceConfig) -> bool:
        return issubclass(device.adapter, Source) and device.adapter.is_manual

    def start(self, config: Config) -> None:
        sinks, context, states = {}, self.context, self.context.saved_states()
        for name, device in config.devices.items():
            if self.serves(device):
                sinks[name] = sink = DeviceSink(device, context.submit, context.clock, states)
                sink.declare(device.make_adapter())
                sink.link_up()
        self._sinks = sinks

    def release(self, config: Config) -> list[str]:
        return [
            name for name, each in self._sinks.items() if each.config != config.devices.get(name)
        ]

    def stop(self) -> None:
        """There is nothing to stop."""

    def points(self, device: str) -> Sequence[Point] | None:
        sink = self._sinks.get(device)
        return sink.points if sink else None

    def devices(self) -> list[DeviceStatus]:
        return [sink.status("", LinkCounts()) for sink in self._sinks.values()]
