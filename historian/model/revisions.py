"""The record of a change to a point's past, from which dependent points are calculated again."""

from typing import NamedTuple


class Revision(NamedTuple):
    """A command or a recalculation has changed a point's samples or ledger within a range.

    Commit it together with that change, or after it.
    """

    device: str
    point: str
    start_ms: int
    end_ms: int
    """The range includes the time for which the changed samples are valid, but not its own end."""
    cause: str
    """Words that can follow "because of", such as "an import" or "a manual value"."""
    actor: str = "collector"


class Erasure(NamedTuple):
    """Removes a point's samples from `start_ms` up to `end_ms`, so that others can replace them."""

    device: str
    point: str
    start_ms: int
    end_ms: int
