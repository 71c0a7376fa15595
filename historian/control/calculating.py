"""Implements the operation that finishes the work that a change of the past has caused.

It works out calculated points, and then books the corrections of closed months.
"""

from collections.abc import Callable

from historian.backfill.derived.definitions import described
from historian.collector.recorder import Recorder
from historian.model.clock import SYSTEM_CLOCK
from historian.model.errors import Failure, UsageError

_CALL_SECONDS = 0.05


def calculate(
    recorder: Recorder,
    actor: str,
    start: tuple[str, str, str, int] | None = None,
    show: Callable[[int], None] | None = None,
) -> int:
    """Work on the past, and return how many milliseconds of it are left.

    `start` begins a recalculation. It has a device, a point, its definition and the first time.
    Without `show`, as in a running collector, a call does only a short part of the work. With it,
    the call does all the work, and passes what is left to `show` after each part.
    """
    following = recorder.background.following
    recorder.commit_waiting()
    if recorder.background.staged.left_bytes:
        if not start:
            return 0  # The calculations follow when the import is complete.
        raise Failure("An import is being stored. Try again when it is done.")
    if start:
        device, point, definition, start_ms = start
        running = recorder.config.calculations.get((device, point))
        if running is None or described(running) != definition:
            raise UsageError(
                f"The running collector does not have this definition of {device}.{point}. "
                "Run `historian reload` first."
            )
        following.recalculate(
            (device, point), start_ms, SYSTEM_CLOCK.now_ms(), actor, recorder.changes
        )
        recorder.commit_waiting()
    until = SYSTEM_CLOCK.monotonic() + _CALL_SECONDS
    while show or SYSTEM_CLOCK.monotonic() < until:
        now_ms, changes = SYSTEM_CLOCK.now_ms(), recorder.changes
        if not (
            following.step(now_ms, changes)
            or recorder.background.book_corrections(recorder.config, now_ms, changes)
        ):
            return following.left_ms()
        recorder.commit_waiting()
        if show:
            show(following.left_ms())
    return following.left_ms() or int(recorder.background.corrections.has_work())
