"""An output takes stored records somewhere else.

The collector keeps the output's place in the store and calls it from a thread of its own, so an
output needs no queue, no retries and no locks. Delivery is at least once: after a failure or a
crash, records may be offered again.
"""

from typing import Any

from historian.model.batch import Batch
from historian.sdk.plugin import Plugin


class Unavailable(Exception):
    """Not now: the records will be offered again. The message names the cause and the remedy."""

    def __init__(self, message: str, *, retry_after_seconds: float = 0.0) -> None:
        super().__init__(message)
        self.retry_after_seconds = retry_after_seconds


class Rejected(Exception):
    """The destination will never take something in this batch.

    Without `count`, the batch is offered again in ever smaller parts until only the records at
    fault are left. An output that has itself delivered all the rest says how many values it left
    out. Either way they are counted and recorded, and stay in the store.
    """

    def __init__(self, message: str, *, count: int | None = None) -> None:
        super().__init__(message)
        self.count = count


class Output(Plugin):
    """The base of a class that the entry-point group `historian.outputs` names."""

    def __init__(self, site: str, options: Any) -> None:
        """`options` is an instance of `options_model`. Connect in `send`, not here."""
        self.site = site
        self.options = options

    def send(self, batch: Batch) -> None:
        """Deliver the batch, and return only when the destination has it.

        Any exception other than `Rejected` is treated like `Unavailable`.
        """
        raise NotImplementedError

    def close(self) -> None:
        """Release whatever `send` opened."""
