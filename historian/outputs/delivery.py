"""Hands one batch to an output, so that what it will never take blocks nothing else."""

import errno
import logging
import socket
from dataclasses import replace
from typing import NamedTuple

from historian.model.batch import Batch
from historian.model.errors import Failure
from historian.model.samples import ABSENT, Poll
from historian.outputs.redact import redact, secrets_of
from historian.sdk.output import Output, Rejected, Unavailable

log = logging.getLogger(__name__)

MAX_BATCH_VALUES = 100_000
"""Bounds memory. Larger batches are no faster."""
_NO_ROUTE = (errno.ENETDOWN, errno.ENETUNREACH, errno.EHOSTDOWN, errno.EHOSTUNREACH)


class Rejection(NamedTuple):
    """How many values were left out, and the first reason given."""

    values: int = 0
    reason: str = ""

    def plus(self, other: "Rejection") -> "Rejection":
        """Both together."""
        return Rejection(self.values + other.values, self.reason or other.reason)


def make_output(kind: type[Output], site: str, options: object) -> Output:
    """A new output. If its class raises, the `Failure` holds none of its secrets."""
    try:
        return kind(site, options)
    except (Exception, SystemExit) as error:
        raise Failure(describe(error, Output(site, options))) from None


def deliver(output: Output, batch: Batch) -> Rejection:
    """Send all of the batch that the output takes. Any other failure is raised."""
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
    """What was delivered stays so: a failure to close is only logged."""
    try:
        output.close()
    except (Exception, SystemExit) as error:
        log.warning("An output did not close cleanly: %s", describe(error, output))


def describe(error: BaseException, output: Output | None) -> str:
    """The error as one line that holds none of the output's secrets."""
    expected = isinstance(error, Unavailable | Rejected | Failure) and str(error)
    text = expected or f"unexpected {type(error).__name__}: {error}"
    return redact(text, secrets_of(getattr(output, "options", None)))


def causes(error: BaseException) -> list[BaseException]:
    """The error and those that led to it, also where `from None` hides them."""
    chain = [error]
    while (cause := chain[-1].__cause__ or chain[-1].__context__) and cause not in chain:
        chain.append(cause)
    return chain


def is_outage(error: BaseException) -> bool:
    """Whether it shows that the destination was not reached. Anything else may be a refusal."""
    return any(
        isinstance(each, ConnectionRefusedError | TimeoutError | socket.gaierror)
        or (isinstance(each, OSError) and each.errno in _NO_ROUTE)
        for each in causes(error)
    )


def _halves(batch: Batch) -> tuple[Batch, Batch] | None:
    """Split by records, and a lone poll by samples. None when one thing is left."""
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
