"""The three kinds of operation, by what each needs. Arguments and results are JSON values.

Each kind can run in the collector. `OnStore` and `OnSource` can also run locally: in the command's
own process, while no collector runs.
"""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from historian.collector import Collector
from historian.collector.recorder import Recorder
from historian.config.model import Config
from historian.model.clock import SYSTEM_CLOCK
from historian.model.errors import Failure, UsageError
from historian.model.states import ADAPTER_MEMORY
from historian.sources.families import runner_for
from historian.store import Reader

Arguments = dict[str, Any]


class OnCollector(NamedTuple):
    """Needs the running collector: `run(collector, actor, **arguments)`."""

    run: Callable[..., Any]

    def in_collector(self, collector: Collector, actor: str, arguments: Arguments) -> Any:
        return self.run(collector, actor, **arguments)

    def locally(self, config: Config, actor: str, arguments: Arguments) -> Any:
        raise Failure("This command needs a running collector. `historian run` starts one.")


class OnStore(NamedTuple):
    """Runs on the recorder's thread: `run(recorder, actor, **arguments)`."""

    run: Callable[..., Any]

    def in_collector(self, collector: Collector, actor: str, arguments: Arguments) -> Any:
        return self._call(collector.recorder, actor, arguments)

    def locally(self, config: Config, actor: str, arguments: Arguments) -> Any:
        with _recording(config) as recorder:
            return self._call(recorder, actor, arguments)

    def _call(self, recorder: Recorder, actor: str, arguments: Arguments) -> Any:
        return recorder.call(lambda: self.run(recorder, actor, **arguments))


class OnSource(NamedTuple):
    """Is done by the runner of a source, on the argument `device` if there is one."""

    name: str
    is_recorded: bool = False
    """Whether the store is opened for its messages when it runs locally."""

    def in_collector(self, collector: Collector, actor: str, arguments: Arguments) -> Any:
        name = arguments.get("device")
        if name is not None and name not in collector.config.devices:
            raise UsageError(
                f"The running collector has no device {name!r}. If it is new, `historian reload`."
            )
        device = None if name is None else collector.config.devices[name]
        runner = collector.runners[runner_for(self.name, device)]
        try:
            return runner.perform(self.name, actor, arguments)
        finally:
            if device:
                collector.recorder.flush()

    def locally(self, config: Config, actor: str, arguments: Arguments) -> Any:
        perform = runner_for(self.name, config.devices[arguments["device"]]).perform_locally
        if not self.is_recorded:
            with _without_warnings():
                return perform(config, lambda _: None, _memory(config), self.name, actor, arguments)
        with _recording(config) as recorder, _without_warnings():
            states = recorder.saved_states()
            return perform(config, recorder.submit, states, self.name, actor, arguments)


def _memory(config: Config) -> dict[str, Any]:
    """Return what the adapters remember, so that they check values as they do in the collector."""
    try:
        with Reader(config.storage.path) as reader:
            return reader.states(ADAPTER_MEMORY.prefix)
    except Failure:
        return {}


@contextmanager
def _without_warnings() -> Iterator[None]:
    """Keep warnings out of the log, because the command itself says what failed."""
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(logging.NOTSET)


@contextmanager
def _recording(config: Config) -> Iterator[Recorder]:
    recorder = Recorder(config, SYSTEM_CLOCK, upkeep=False)
    recorder.start()
    try:
        yield recorder
    finally:
        recorder.stop()
    if recorder.error:
        raise Failure(f"It could not be recorded: {recorder.error}")
