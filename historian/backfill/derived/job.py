"""A range of time in which a calculated point is worked out again, and the event for it."""

from dataclasses import dataclass, field
from zoneinfo import ZoneInfo

from historian.backfill.derived.definitions import Definitions
from historian.model.calculations import PointName
from historian.model.events import Amendment, Event
from historian.model.revisions import Revision
from historian.model.spans import QUARTER_MS, Span, exact_sum
from historian.model.times import format_time
from historian.store.database import FOREVER

_AND_OTHERS = " and other changes"


@dataclass
class Job:
    """The job is saved as JSON, so its fields are part of the store's format."""

    start_ms: int
    end_ms: int
    cause: str = ""
    """Words that can follow "because of". It is empty for the ordinary growth of a ledger."""
    actor: str = "collector"
    done_ms: int = 0
    has_changed: bool = False
    differences: dict[str, float] = field(default_factory=dict)
    """By how much a counter's sum has changed so far, in each unit."""
    pruned_until_ms: int | None = None
    removed_values: int = 0
    """How many values of a `formula` point have become bad or absent so far."""
    kept_from_ms: int = FOREVER
    """From this time on, neither the formula nor an input has changed."""

    def __post_init__(self) -> None:
        self.done_ms = self.done_ms or self.start_ms

    @classmethod
    def following(cls, revision: Revision, definitions: Definitions, now_ms: int) -> "Job":
        """Return the job for a change of an input. It includes the values that come just after."""
        after_seconds = max(
            each.average_seconds + 2 * each.interval_seconds if each.kind == "formula" else 0
            for each, *_ in definitions
        )
        end_ms = min(revision.end_ms + round(after_seconds * 1000), now_ms) + 1
        cause = f"{revision.cause} for {revision.device}.{revision.point}"
        return cls(revision.start_ms, max(end_ms, revision.start_ms), cause, revision.actor)

    @property
    def left_ms(self) -> int:
        return max(self.end_ms - self.done_ms, 1)

    def touches(self, other: "Job") -> bool:
        return other.start_ms <= self.end_ms and self.start_ms <= other.end_ms

    def contains(self, other: "Job") -> bool:
        """Return whether this job covers every quarter of an hour that `other` covers."""
        return (
            self.done_ms // QUARTER_MS <= other.start_ms // QUARTER_MS
            and -self.end_ms // QUARTER_MS <= -other.end_ms // QUARTER_MS
        )

    def joined(self, other: "Job") -> "Job":
        """Return one job for both. It names the cause of this one, if that has a cause."""
        start_ms, end_ms = min(self.start_ms, other.start_ms), max(self.end_ms, other.end_ms)
        first = self if self.cause else other
        is_named = other.cause in first.cause or first.cause.endswith(_AND_OTHERS)
        cause = first.cause if is_named else first.cause + _AND_OTHERS
        done_ms = min(self.done_ms, other.done_ms)
        so_far = self.has_changed, self.differences, self.pruned_until_ms, self.removed_values
        kept_from_ms = max(self.kept_from_ms, other.kept_from_ms)
        return Job(start_ms, end_ms, cause, first.actor, done_ms, *so_far, kept_from_ms)

    def note_spans(self, removed: list[Span], added: list[Span]) -> None:
        self.has_changed = True
        for unit in {span.unit for span in (*removed, *added)}:
            self.differences[unit] = exact_sum(
                self.differences.get(unit, 0.0),
                *(span.quantity for span in added if span.unit == unit),
                *(-span.quantity for span in removed if span.unit == unit),
            )

    def event(
        self, name: PointName, is_counter: bool, until_ms: int, now_ms: int, zone: ZoneInfo
    ) -> Event:
        """Return the record of the correction. `differences` has the sums up to `until_ms`."""
        since, until = (format_time(at // 1000 * 1000, zone) for at in (self.start_ms, until_ms))
        amounts = " and ".join(
            f"{each:+.12g} {unit}".strip() for unit, each in self.differences.items() if each
        )
        message = f"Recalculated {name[1]} from {since}, because of {self.cause}."
        if amounts:
            message += f" Up to {until}, its sum changes by {amounts}."
        elif self.has_changed and not is_counter:
            message += f" Its samples were replaced up to {until}."
        if self.removed_values:
            message += f" Values that became bad or absent: {self.removed_values}."
            message += " An output that has them keeps them."
        if self.pruned_until_ms:
            kept = format_time(self.pruned_until_ms, zone)
            message += f" Before {kept} it is unchanged, because its inputs' samples are deleted."
        return Amendment(
            now_ms,
            name[0],
            "counter" if is_counter else "quality",
            name[1],
            "warning" if self.pruned_until_ms else "info",
            message,
            new=amounts,
            actor=self.actor,
            concerns=(self.start_ms, self.end_ms),
        )
