"""Runs an operation in the command's own process, when no collector does."""

import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from historian import host
from historian.collector.recorder import Recorder
from historian.config.model import Config
from historian.control.calls import DeviceCall, OnDevice, OnStore
from historian.control.operations import OPERATIONS
from historian.model.clock import SYSTEM_CLOCK
from historian.model.errors import Failure
from historian.model.messages import Submit
from historian.sources.modbus.device.session import Session
from historian.sources.modbus.line.master import Master
from historian.sources.modbus.line.ports import make_port
from historian.sources.modbus.line.worker import finish
from historian.sources.sink import MEMORY_PREFIX
from historian.store import Reader


def perform_locally(config: Config, name: str, arguments: dict[str, Any]) -> Any:
    operation, actor = OPERATIONS[name], host.user_name()
    if isinstance(operation, OnDevice) and not operation.recorded:
        return _on_device(config, operation, actor, arguments, lambda finding: None, _kept(config))
    with _recording(config) as recorder:
        if isinstance(operation, OnStore):
            return recorder.call(lambda: operation.run(recorder, actor, **arguments))
        assert isinstance(operation, OnDevice)
        return _on_device(config, operation, actor, arguments, recorder.submit, recorder.states)


def _kept(config: Config) -> dict[str, Any]:
    """What the adapters remember, so that they doubt whatever the collector would doubt."""
    try:
        with Reader(config.storage.path) as reader:
            return reader.states(MEMORY_PREFIX)
    except Failure:
        return {}


@contextmanager
def _without_warnings() -> Iterator[None]:
    """The command itself says what failed, and adds the remedy."""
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


def _on_device(
    config: Config,
    operation: OnDevice,
    actor: str,
    arguments: dict[str, Any],
    submit: Submit,
    states: dict[str, Any],
) -> Any:
    device = config.devices[arguments.pop("device")]
    bus = config.buses[device.bus]
    master = Master(make_port(bus), bus.retries)
    call = DeviceCall(Session(device, master, submit, states=states), bus, actor)
    with closing(master.line), call.explained(), _without_warnings():
        return finish(operation.run(call, **arguments))
