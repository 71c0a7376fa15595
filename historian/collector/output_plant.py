"""Implements the public `Plant`, which an output is handed. It can only read."""

from collections.abc import Callable, Mapping, Sequence

from historian.config.model import Config
from historian.sdk import Plant, Point, Sample


class OutputPlant(Plant):
    def __init__(
        self,
        config: Callable[[], Config],
        points: Callable[[str], Sequence[Point] | None],
        latest: Callable[[str], list[Sample]],
    ) -> None:
        self._config, self._points, self._latest = config, points, latest

    def devices(self) -> Mapping[str, str]:
        config = self._config()
        broken = {name: name for name in config.broken_devices}
        return {name: each.label or name for name, each in config.devices.items()} | broken

    def points(self, device: str) -> Sequence[Point]:
        return self._points(device) or ()

    def latest(self, device: str) -> Sequence[Sample]:
        return self._latest(device)
