"""Sends stored history again, to refill a database. The output's cursor is not touched."""

import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from historian.model.batch import Batch
from historian.model.errors import Failure
from historian.outputs.delivery import MAX_BATCH_VALUES, Rejection, deliver, describe
from historian.sdk.output import Output, Unavailable
from historian.store import Reader  # type: ignore[import-not-found, unused-ignore]

RETRY_SECONDS = (0.5, 2.0, 8.0)
MAX_RETRY_AFTER_SECONDS = 60.0


def replay(
    output: Output,
    folder: Path,
    start_ms: int | None,
    progress: Callable[[int, int], None],
    sleep: Callable[[float], None] = time.sleep,
) -> Rejection:
    """Send everything stored, or all from `start_ms` on, and return what was refused.

    `progress(done, total)` is told how many of the store's samples have been gone through.
    Raises `Failure` if the output stays unavailable. The caller closes the output.
    """
    rejection = Rejection()
    cursor = None
    with closing(Reader(folder)) as reader:
        total = reader.backlog(None).samples
        while True:
            batch, cursor = reader.pending(cursor, MAX_BATCH_VALUES)
            if not batch:
                progress(total, total)
                return rejection
            if wanted := batch if start_ms is None else _since(batch, start_ms):
                rejection = rejection.plus(_deliver_patiently(output, wanted, sleep))
            progress(max(0, total - reader.backlog(cursor).samples), total)


def _since(batch: Batch, start_ms: int) -> Batch:
    return Batch(
        [poll for poll in batch.polls if poll.time_ms >= start_ms],
        [event for event in batch.events if event.time_ms >= start_ms],
        [row for row in batch.rows if row.time_ns >= start_ms * 1_000_000],
    )


def _deliver_patiently(output: Output, batch: Batch, sleep: Callable[[float], None]) -> Rejection:
    """A passing fault must not end a replay that has run for an hour."""
    waits = list(RETRY_SECONDS)
    while True:
        try:
            return deliver(output, batch)
        except Exception as error:
            if not waits:
                raise Failure(
                    f"The replay stopped: {describe(error, output)}. Then run it again."
                ) from None
            asked_seconds = error.retry_after_seconds if isinstance(error, Unavailable) else 0.0
            sleep(max(waits.pop(0), min(asked_seconds, MAX_RETRY_AFTER_SECONDS)))
