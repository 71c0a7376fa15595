"""The base class for an output, which sends stored records to another system.

The collector saves how far each output has sent, and calls each output from a separate thread.
Therefore an output needs no queue, no retries and no locks. Each record is delivered at least once:
after a failure or a crash, the output may receive a record again.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any, ClassVar, Literal, Protocol

from historian.model.batch import Batch
from historian.model.samples import Sample
from historian.sdk.plugin import Plugin
from historian.sdk.points import Point


class Unavailable(Exception):
    """Raise this if the destination cannot take the records now. They are sent again later.

    The message should give the cause, and say how to correct it.

    If the destination may have lost what it had accepted, set `repeat_seconds` (at most 300). The
    batches of that long before the last accepted one are then sent again too.
    """

    repeat_seconds = 0.0  # A subclass that was written for 0.1.0 may not set it.

    def __init__(
        self, message: str, *, retry_after_seconds: float = 0.0, repeat_seconds: float = 0.0
    ) -> None:
        super().__init__(message)
        self.repeat_seconds = repeat_seconds
        self.retry_after_seconds = retry_after_seconds


class Rejected(Exception):
    """Raise this if the destination permanently rejects something in the batch.

    Without `count`, the collector sends the batch again in smaller and smaller parts, until only
    the rejected records are left. If the output has already delivered all the rest, set `count` to
    the number of values that it left out. In both cases, the rejected values are counted and
    recorded, and they stay in the store.
    """

    def __init__(self, message: str, *, count: int | None = None) -> None:
        super().__init__(message)
        self.count = count


class Plant(Protocol):
    """What an output may read of the running collector. Any thread may call its methods.

    A reload can change every answer, and does not restart an output whose keys are unchanged.
    """

    def devices(self) -> Mapping[str, str]:
        """Return the label of each enabled device, by its name."""

    def points(self, device: str) -> Sequence[Point]:
        """Return the points of a device. There are none while the device is not running."""

    def latest(self, device: str) -> Sequence[Sample]:
        """Return the newest sample of each point that has one.

        It is bad while the device is down. After its hold time it is bad, with the reason `stale`.
        """

    def total(self, device: str, point: str, since_ms: int) -> float | None:
        """Return what a counter has billed since a time, in its present unit.

        It is None if there is no such counter, or the store cannot be read. Ask no more than every
        few seconds. A call is cheap if `since_ms` is that of the last call for this counter.
        """

    def answering(self) -> Collection[str]:
        """Return the names of the devices that are up."""

    def watch(self, listener: Callable[[Iterable[Sample]], None]) -> AbstractContextManager[None]:
        """Call `listener` with the samples that become the latest, before they are stored.

        It gets none that a deadband omits, and none that is imported. It must not block or raise.
        """

    def recall(self, key: str) -> Any:
        """Return what this output stored under `key`, in this or an earlier run, or None."""

    def remember(self, key: str, value: Any) -> None:
        """Store a JSON value for `recall`. It does not wait for the disk."""


class Output(Plugin):
    """The base class of every output type in the entry-point group `historian.outputs`."""

    default_start: ClassVar[Literal["now", "beginning"]] = "beginning"
    """What the key `start` is if the user leaves it out. It needs `sdk_version = 2`."""

    def __init__(self, site: str, options: Any) -> None:
        """Store `options`, an instance of `options_model`. Connect in `send`, not here."""
        self.site = site
        self.options = options

    def start(self, plant: Plant) -> None:
        """Receive the plant, before the first batch. It needs `sdk_version = 2`.

        Only the running collector calls this. The commands `replay` and `test-output` call `send`
        without it. An exception is treated as in `send`, and `start` is then called again.
        """

    def send(self, batch: Batch) -> None:
        """Deliver the batch, and return only when the destination has it.

        Any exception other than `Rejected` is treated like `Unavailable`.
        """
        raise NotImplementedError

    def rate_limit(self) -> float | None:
        """Return how many values a second `send` may get, or None. It needs `sdk_version = 2`.

        The collector asks before each batch. It must exceed the plant's rate, or no backlog ends.
        """
        return None

    def fault(self) -> str:
        """Return what is failing outside `send`, for the status. It needs `sdk_version = 2`.

        This is for an output that has a thread of its own. Any thread may call it at any time, and
        it must not block.
        """
        return ""

    def close(self) -> None:
        """Close everything that `start` and `send` opened."""
