"""What the collector sends its server process, pickled: `Settings` once, then `Update`s.

Each update is answered with a list of warnings to log. The next is made only then, so a busy
server gets newer values instead of a queue of old ones.
"""

import pickle
from collections.abc import Mapping, Sequence
from io import BufferedIOBase
from pathlib import Path
from typing import Any, NamedTuple

from historian.config.model import ListenerConfig
from historian.model.events import Event
from historian.model.samples import Mark


class Identity(NamedTuple):
    uri: str
    certificate_der: bytes = b""
    """Empty for an anonymous server, like the key."""
    key_pem: bytes = b""


class Settings(NamedTuple):
    listener: ListenerConfig
    address: str
    identity: Identity
    store: Path


class PointInfo(NamedTuple):
    name: str
    unit: str
    description: str


class DeviceInfo(NamedTuple):
    label: str
    points: Sequence[PointInfo]


class Plant(NamedTuple):
    site: str
    devices: Mapping[str, DeviceInfo]


class Values(NamedTuple):
    """A poll, with only as much of its layout as the server needs."""

    time_ms: int
    stale_at: float
    """By `time.monotonic`, which both processes share."""
    points: Sequence[str]
    units: Sequence[str]
    values: Sequence[float]
    marks: Mapping[int, Mark]


class Update(NamedTuple):
    plant: Plant | None
    """None if it is as before."""
    values: Mapping[str, Sequence[Values]]
    """All the newest polls of each device that has news."""
    alarms: Sequence[Event]


def send(stream: BufferedIOBase, message: object) -> None:
    stream.write(pickle.dumps(message))
    stream.flush()


def receive(stream: BufferedIOBase) -> Any:
    """Raises EOFError once the other process has gone."""
    try:
        return pickle.load(stream)
    except pickle.UnpicklingError as error:
        raise EOFError from error
