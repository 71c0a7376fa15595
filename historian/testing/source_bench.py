"""Runs a `Source` as the collector does, with the real checks, but without a store."""

import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Self

from historian.config.devices import DeviceReader
from historian.config.model import DeviceConfig
from historian.config.plugins import BrokenPlugin
from historian.config.problems import Place, Problems, SourceText
from historian.model.clock import SYSTEM_CLOCK
from historian.model.messages import OFFLINE, Condition, Message, Observation
from historian.model.samples import Sample
from historian.sdk import Source
from historian.sources.received.running import STOP_SECONDS, RunningSource

_STEP_SECONDS = 0.005


class SourceBench:
    """Runs a source on its own thread, in real time, for the duration of a `with` block.

    `options` is the device's table in the configuration. The end of the block raises
    AssertionError if the source has used its sink wrongly, has crashed, or does not stop.
    """

    def __init__(self, source: type[Source], options: Mapping[str, Any] | None = None) -> None:
        self.samples: list[Sample] = []
        """All samples so far, in their order. The collector stores repeated bad ones only once."""
        self.alarms: set[str] = set()
        """The names of the alarms whose cause is present. Their delay is ignored."""
        config = _resolve(source, {"adapter": "bench", **(options or {})})
        self._running = RunningSource(config, self._collect, SYSTEM_CLOCK, {})

    @property
    def error(self) -> str:
        """Why the device is down, or "" if it is not."""
        status = self._running.status()
        return status.detail if OFFLINE in self.alarms else ""

    def wait_until(self, condition: Callable[[], object], timeout_seconds: float = 10.0) -> None:
        """Wait until `condition` is true. Raise AssertionError with the device's state if not."""
        __tracebackhide__ = True
        deadline = time.monotonic() + timeout_seconds
        while self._running.tick() or not condition():  # type: ignore[func-returns-value]
            if time.monotonic() > deadline:
                status = self._running.status()
                state = f"{status.state} ({status.detail})" if status.detail else status.state
                raise AssertionError(f"the time is over, and the device is {state}")
            time.sleep(_STEP_SECONDS)

    def __enter__(self) -> Self:
        self._running.start()
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        __tracebackhide__ = True
        has_stopped = self._running.finish(STOP_SECONDS)
        if kind is None and self._running.mistake:
            raise AssertionError(self._running.mistake)
        if kind is None and not has_stopped:
            raise AssertionError(
                f"run has not returned within {STOP_SECONDS:g}s; give each call that blocks a "
                "timeout, and return when sink.wait returns True"
            )

    def _collect(self, message: Message) -> None:
        if isinstance(message, Observation):
            self.samples += message.samples()
        elif isinstance(message, Condition) and message.active is not None:
            (self.alarms.add if message.active else self.alarms.discard)(message.name)


def _resolve(source: type[Source], table: dict[str, Any]) -> DeviceConfig:
    """Read a device's table as the configuration loader does. Raise UsageError if it is invalid."""
    problems = Problems()
    place = Place(SourceText("options", "")) / "devices" / "bench"
    entry = DeviceReader(Path.cwd(), problems, {table["adapter"]: source}).read(place, table)
    if entry.broken:
        raise BrokenPlugin(entry.broken)
    problems.raise_any()
    return entry.config()
