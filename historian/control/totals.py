"""The operations that add to the past: `adjust` and `import`."""

from collections.abc import Callable, Sequence
from math import isfinite
from typing import Any

from historian.collector.recorder import Recorder
from historian.history.points import find_counter, unit_at
from historian.model.batch import Changes
from historian.model.clock import SYSTEM_CLOCK
from historian.model.errors import Failure, UsageError
from historian.model.events import Event
from historian.model.spans import Span
from historian.model.times import format_time

_MAX_QUANTITY = 1e15
_MAX_NOTE_LENGTH = 1000


def adjust(
    recorder: Recorder, actor: str, device: str, point: str, at_ms: int, quantity: float, note: str
) -> str:
    """Book a quantity at a time, and say what was booked."""
    config, reader, now_ms = recorder.config, recorder.books.reader, SYSTEM_CLOCK.now_ms()
    column, when = find_counter(reader, config, device, point), format_time(at_ms, config.timezone)
    if not (isfinite(quantity) and 0 < abs(quantity) < _MAX_QUANTITY):
        raise UsageError(f"--quantity must be a number other than 0, and below {_MAX_QUANTITY:g}.")
    if not 0 < len(note.strip()) <= _MAX_NOTE_LENGTH:
        raise UsageError(f"--note must say why, in up to {_MAX_NOTE_LENGTH} characters.")
    if not 0 <= at_ms <= now_ms:
        raise UsageError(f"--at: {when} is {'in the future' if at_ms > 0 else 'before 1970'}.")
    unit = unit_at(reader, device, column, at_ms)
    amount = f"{quantity:.15g}"
    done = f"Booked {f'{amount} {unit}'.strip()} on {device} {column.name} at {when}"
    event = Event(
        now_ms, device, "counter", column.name, "info", f"{done}: {note}", "", amount, actor
    )
    span = Span(device, column.name, unit, "adjustment", at_ms, at_ms + 1, float(quantity))
    recorder.commit_now(Changes(events=[event], spans=[span]))
    return f"{done}."


def import_(
    recorder: Recorder,
    actor: str,
    plan: dict[str, Any] | None = None,
    advance: Callable[[int], None] | None = None,
) -> int:
    """Accept a plan, or go on with the accepted one. Returns how many of its bytes are left.

    A collector stores one part for each call. With `advance`, which is told the bytes stored, all
    of it is stored in one transaction.
    """
    staged, changes = recorder.books.staged, Changes()
    if recorder.error:
        after = " It will finish the import when it can." if staged.left_bytes else ""
        raise Failure(f"The collector can store nothing at present: {recorder.error}{after}")
    if plan:
        _accept(recorder, actor, changes if advance else recorder.changes, **plan)
    if advance is None:
        if staged.left_bytes:
            staged.step(recorder.changes, SYSTEM_CLOCK.now_ms())
        return staged.left_bytes
    with recorder.store.transaction():
        while left_bytes := staged.left_bytes:
            staged.step(changes, SYSTEM_CLOCK.now_ms())
            recorder.commit_now(changes)
            changes = Changes()
            advance(left_bytes - staged.left_bytes)
    staged.tidy()
    return 0


def _accept(
    recorder: Recorder,
    actor: str,
    changes: Changes,
    name: str,
    follows: str,
    message: str,
    seeds: Sequence[tuple[str, str, Any]],
) -> None:
    """Refuses if the store has changed in a way that the plan does not know of."""
    staged, counters = recorder.books.staged, recorder.pipeline.counters
    overtaken = staged.left_bytes or staged.progress.name != follows
    if overtaken or any(counters.is_collected(device, point) for device, point, _ in seeds):
        raise Failure(
            "Another import, or a counter's first reading, arrived while the file was read. "
            "Nothing was imported; run the command again."
        )
    staged.accept(name, changes)
    for seed in seeds:
        counters.seed(*seed, changes)
    now_ms = SYSTEM_CLOCK.now_ms()
    changes.events.append(Event(now_ms, "", "collector", "import", "info", message, actor=actor))
