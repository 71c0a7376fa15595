"""Sends one batch to an output, and describes its errors without secrets.

A value that the output permanently rejects is left out, and does not block other values.
"""

import errno
import logging
import socket
from dataclasses import replace
from typing import NamedTuple

from historian.model.batch import Batch
from historian.model.errors import Failure
from historian.model.redact import redact, secrets_of
from historian.model.samples import ABSENT, Poll
from historian.sdk.output import Output, Rejected, Unavailable

log = logging.getLogger(__name__)

MAX_BATCH_VALUES = 100_000
"""This limits memory use. Larger batches are not faster."""
_NO_ROUTE = (errno.ENETDOWN, errno.ENETUNREACH, errno.EHOSTDOWN, errno.EHOSTUNREACH)


class Rejection(NamedTuple):
    """How many values were left out, and the first reason given."""

    values: int = 0
    reason: str = ""

    def plus(self, other: "Rejection") -> "Rejection":
        """Return the sum of both rejections, with the first reason."""
        return Rejection(self.values + other.values, self.reason or other.reason)


def make_output(kind: type[Output], site: str, options: object) -> Output:
    """Create an output. If its class raises an error, raise a `Failure` without its secrets."""
    try:
        return kind(site, options)
    except (Exception, SystemExit) as error:
        raise Failure(describe(error, Output(site, options))) from None


def deliver(output: Output, batch: Batch) -> Rejection:
    """Send the batch, and return what the output rejected. Any other failure is raised."""
    try:
        output.send(batch)
    except Rejected as error:
        reason, count = describe(error, output), error.count
    else:
        return Rejection()
    if count is not None:
        return Rejection(count, reason)
    if halves := _halves(batch):
        return deliver(output, halves[0]).plus(deliver(output, halves[1]))
    return Rejection(1, reason)


def close(output: Output) -> None:
    """Close the output. A failure is only logged, because it does not undo any delivery."""
    try:
        output.close()
    except (Exception, SystemExit) as error:
        log.warning("An output did not close cleanly: %s", describe(error, output))


def describe(error: BaseException, output: Output | None) -> str:
    """Return the error as one line that contains none of the output's secrets."""
    expected = isinstance(error, Unavailable | Rejected | Failure) and str(error)
    text = expected or f"unexpected {type(error).__name__}: {error}"
    return redact(text, secrets_of(getattr(output, "options", None)))


def causes(error: BaseException) -> list[BaseException]:
    """Return the error and its causes, including those that `from None` hides."""
    chain = [error]
    while (cause := chain[-1].__cause__ or chain[-1].__context__) and cause not in chain:
        chain.append(cause)
    return chain


def is_outage(error: BaseException) -> bool:
    """Return whether the error shows that the destination was not reached at all."""
    return any(
        isinstance(each, ConnectionRefusedError | TimeoutError | socket.gaierror)
        or (isinstance(each, OSError) and each.errno in _NO_ROUTE)
        for each in causes(error)
    )


def _halves(batch: Batch) -> tuple[Batch, Batch] | None:
    """Split the records, or the samples of a single poll. Return None if only one is left."""
    if len(batch) > 1:
        polls = len(batch) // 2
        events = max(0, polls - len(batch.polls))
        rows = max(0, events - len(batch.events))
        return (
            Batch(batch.polls[:polls], batch.events[:events], batch.rows[:rows]),
            Batch(batch.polls[polls:], batch.events[events:], batch.rows[rows:]),
        )
    for poll in batch.polls:
        held = [position for position in range(len(poll.values)) if poll.sample(position)]
        if middle := len(held) // 2:
            return _part(poll, set(held[:middle])), _part(poll, set(held[middle:]))
    return None


def _part(poll: Poll, positions: set[int]) -> Batch:
    values = [value if at in positions else ABSENT for at, value in enumerate(poll.values)]
    marks = {at: mark for at, mark in poll.marks.items() if at in positions}
    return Batch([replace(poll, values=values, marks=marks)])
