"""Sends stored history again, to refill a database. The output's cursor does not change."""

import time
from collections.abc import Callable
from pathlib import Path

from historian.model.batch import Batch
from historian.model.errors import Failure
from historian.outputs.delivery import MAX_BATCH_VALUES, Rejection, deliver, describe
from historian.sdk.output import Output, Unavailable
from historian.store import Reader

RETRY_SECONDS = (0.5, 2.0, 8.0)
MAX_RETRY_AFTER_SECONDS = 60.0


def replay(
    output: Output,
    folder: Path,
    start_ms: int | None,
    progress: Callable[[int, int], None],
    sleep: Callable[[float], None] = time.sleep,
) -> Rejection:
    """Send everything stored, or all from `start_ms` on, and return what was rejected.

    `progress(done, total)` gets the approximate number of samples that have been sent.
    Raises `Failure` if the output stays unavailable. The caller closes the output.
    """
    rejection = Rejection()
    with Reader(folder) as reader:
        cursor = reader.cursor_since(start_ms)
        total = reader.backlog(cursor).samples
        done = 0
        while True:
            batch, cursor = reader.pending(cursor, MAX_BATCH_VALUES)
            if not batch:
                progress(total, total)
                return rejection
            rejection = rejection.plus(_deliver_or_retry(output, batch, sleep))
            done += sum(len(poll.values) for poll in batch.polls)
            progress(min(done, total), total)


def _deliver_or_retry(output: Output, batch: Batch, sleep: Callable[[float], None]) -> Rejection:
    """Deliver the batch, with retries so that a short fault does not end a long replay."""
    waits = list(RETRY_SECONDS)
    while True:
        try:
            return deliver(output, batch)
        except (Exception, SystemExit) as error:
            if not waits:
                raise Failure(
                    f"The replay stopped: {describe(error, output)}. "
                    "Correct the cause, then run it again."
                ) from None
            asked_seconds = error.retry_after_seconds if isinstance(error, Unavailable) else 0.0
            sleep(max(waits.pop(0), min(asked_seconds, MAX_RETRY_AFTER_SECONDS)))
