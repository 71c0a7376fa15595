"""The pickled messages from the collector to the server's process: `Settings`, then `Update`s.

The server answers each update with a list of warnings to log. The next update is made only after
that answer, so a busy server gets the newest values instead of a queue of old ones.
"""

import pickle
from collections.abc import Callable, Mapping, Sequence
from io import BufferedIOBase
from typing import Any, NamedTuple

from historian.model.events import Event
from historian.model.samples import Mark
from historian.sdk.plant import History
from historian.servers.opcua.options import Options


class Identity(NamedTuple):
    uri: str
    certificate_der: bytes = b""
    """The certificate and the key are empty for a server without a login."""
    key_pem: bytes = b""


class Settings(NamedTuple):
    options: Options
    address: str
    identity: Identity
    open_history: Callable[[], History]


class PointNode(NamedTuple):
    name: str
    unit: str
    description: str
    states: Mapping[int, str]
    flags: Mapping[int, str]


class DeviceNode(NamedTuple):
    label: str
    points: Sequence[PointNode]


class SiteNode(NamedTuple):
    name: str
    devices: Mapping[str, DeviceNode]


class Values(NamedTuple):
    """A poll, with only as much of its layout as the server needs."""

    time_ms: int
    stale_at: float
    """When the values become stale, by `time.monotonic`, which is the same in both processes."""
    points: Sequence[str]
    units: Sequence[str]
    values: Sequence[float]
    marks: Mapping[int, Mark]
    is_manual: bool = False


class Update(NamedTuple):
    site: SiteNode | None
    """None if the site, its devices and their points have not changed."""
    values: Mapping[str, Sequence[Values]]
    """All the newest polls of each device that has a new poll."""
    alarms: Sequence[Event]


def send(stream: BufferedIOBase, message: object) -> None:
    stream.write(pickle.dumps(message))
    stream.flush()


def receive(stream: BufferedIOBase) -> Any:
    """Return the next message. Raise EOFError if the other process has ended."""
    try:
        return pickle.load(stream)
    except pickle.UnpicklingError as error:
        raise EOFError from error
