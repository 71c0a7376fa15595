"""What the collector and the process that writes statements send to each other."""

from typing import Any, NamedTuple

from historian.model.events import Event


class Task(NamedTuple):
    """Asks for the next step of one statement. The reply is a `Step` or a `Failure`."""

    name: str
    progress: dict[str, Any] | None
    """The statement's saved state, as it is on disk."""
    since_ms: int
    """When the statement was given its `every`."""
    now_ms: int
    steady_seconds: float
    """The time since the last start, reload or jump of the clock."""
    is_synchronised: bool | None


class Step(NamedTuple):
    progress: dict[str, Any] | None = None
    """The state to save before the next step. None if nothing can be done at present."""
    event: Event | None = None
    """It is stored in the same transaction as `progress`."""
    due_ms: int | None = None
    """When there will be more to do. None if that is not known, as while a reading is missing."""
