"""The three kinds of operation, by what each needs. Arguments and results are JSON values."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from historian.config.model import BusConfig
from historian.modbus.errors import ModbusError
from historian.model.errors import Failure
from historian.sources.modbus.device.session import Session
from historian.sources.modbus.line.advice import advice


class OnCollector(NamedTuple):
    """Needs the running collector: `run(collector, actor, **arguments)`."""

    run: Callable[..., Any]


class OnStore(NamedTuple):
    """Runs on the recorder's thread: `run(recorder, actor, **arguments)`."""

    run: Callable[..., Any]


class OnDevice(NamedTuple):
    """A generator that runs on the device's bus: `run(call, **arguments)`.

    Polls go ahead at each `yield`; one that must not be interrupted has only `yield from ()`.
    """

    run: Callable[..., Any]
    recorded: bool
    """With no collector running, the store is opened for its findings."""


class DeviceCall(NamedTuple):
    """The device that an operation works on, and the user who asked."""

    session: Session
    bus: BusConfig
    actor: str

    def advice(self, error: ModbusError) -> str:
        return advice(error, self.bus, self.session.config)

    @contextmanager
    def explained(self) -> Iterator[None]:
        """Turn a failed request into a message with a remedy."""
        try:
            yield
        except ModbusError as error:
            raise Failure(f"{self.session.config.name}: {self.advice(error)}") from None
