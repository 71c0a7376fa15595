"""Compares the store with its seals, and says what differs. It changes nothing."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import tzinfo
from math import isfinite

from historian.history.billed import EDIT_ERRORS
from historian.history.seals import content
from historian.history.seals.totals import sealed_quantities, unbooked
from historian.model.quantities import format_amount, format_count
from historian.model.seals import Seal, closed_months
from historian.model.spans import Span
from historian.model.states import CORRECTIONS_PROGRESS
from historian.model.times import to_datetime
from historian.store import Reader


@dataclass
class Verification:
    intact: list[Seal] = field(default_factory=list)
    """The records of the chain that agree with the store."""
    differences: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


class Verifier:
    def __init__(self, reader: Reader, zone: tzinfo) -> None:
        self._reader, self._zone = reader, zone
        # The events are read first. A month that is closed meanwhile then has no event here.
        self._logged = {event.new: event for event in reader.events(kind="seal")}
        self._chain = reader.seals()
        self._found = Verification()

    def verify(
        self, first_month: str, digest: str | None, show: Callable[[int, int], None]
    ) -> Verification:
        """Check the chain from the first record of `first_month`, or of a later month, onwards."""
        chain, found = self._chain, self._found
        wanted = [str(seal.month) >= first_month or seal.digest == digest for seal in chain]
        first = wanted.index(True) if any(wanted) else len(chain)
        for at, seal in enumerate(chain[first:], first):
            before = len(found.differences)
            with self._reading(f"Seal {seal.number}"):
                details = self._check_record(seal, chain[at - 1].digest if at else "")
                if details and wanted[at] and not seal.is_reopening:
                    self._check_month(seal, content.Details.from_json(details))
            if wanted[at] and len(found.differences) == before:
                found.intact.append(seal)
            show(at + 1 - first, len(chain) - first)
        checked = {seal.digest for seal in chain[first:]}
        for logged, event in self._logged.items():
            if str(event.subject) >= first_month and logged not in checked:
                self._differs(event.subject, f"The seal in event {event.id} is not in the store.")
        if digest:
            self._check_digest(digest)
        return found

    def _check_record(self, seal: Seal, previous: str) -> str | None:
        """Check a record's place in the chain. Return its details if its digest is right."""
        if seal.previous != previous:
            self._differs(seal.month, "The seal before this one was removed or replaced.")
        if seal.digest not in self._logged and all(
            event.new != seal.digest for event in self._reader.events(kind="seal")
        ):
            self._differs(seal.month, "The event log does not have the event of this seal.")
        details = self._reader.seal_details(seal.number)
        if content.seal_digest(seal, details) == seal.digest:
            return details
        self._differs(seal.month, f"Seal {seal.number} was changed: its digest is not right.")
        return None

    def _check_month(self, seal: Seal, details: content.Details) -> None:
        reader, edges = self._reader, details.edges
        is_current = not any(s.month == seal.month and s.number > seal.number for s in self._chain)
        for counter, sealed in details.ledgers.items():
            with self._reading(f"{seal.month}: The ledger of {counter}"):
                stored = content.ledger_digests(reader, counter, seal, edges)
                if days := _differing_days(seal, sealed, stored):
                    self._differs(seal.month, f"The ledger of {counter} differs on {days}.")
                    self._compare_quantities(seal, counter, details.quantities[counter])
                elif is_current:
                    self._check_corrections(seal, counter)
        if days := _differing_days(
            seal, details.events, content.event_digests(reader, seal, edges)
        ):
            self._differs(seal.month, f"The events differ on {days}.")
        if details.amendments != content.amendments_digest(reader, seal):
            what = "an adjustment, a review, a manual value or an import"
            self._differs(seal.month, f"The event of {what} for this month differs.")
        events = reader.events(start_ms=seal.start_ms, end_ms=seal.end_ms)
        if is_current and (later := sum(event.id > seal.last_event_id for event in events)):
            self._found.notes.append(
                f"{seal.month}: The seal does not cover {format_count(later, 'event')} with a date "
                "in this month, recorded after the closing."
            )

    def _compare_quantities(self, seal: Seal, counter: str, sealed: dict[str, float]) -> None:
        stored = sealed_quantities(self._reader, counter, seal)
        if stored != sealed:
            was, now = (_amounts(each) for each in (sealed, stored))
            self._found.differences[-1] += f" The quantity was sealed as {was}, and is now {now}."

    def _check_corrections(self, seal: Seal, counter: str) -> None:
        device, point = counter.split(".", 1)
        for span in self._reader.corrections(device, point):
            if span.month == seal.month and not self._is_billed(span, seal):
                self._differs(seal.month, f"A correction of {counter} was moved or changed.")
        progress = CORRECTIONS_PROGRESS.read(self._reader, device, point) or {}
        *_, missing = unbooked(self._reader, (device, point), seal)
        if not missing:
            return
        text = f"The ledger of {counter} has changed by {_amounts(missing)} since the closing"
        # A collector may also have changed the ledger while it was read here.
        later = CORRECTIONS_PROGRESS.read(self._reader, device, point) or {}
        if progress.get("is_due") or later != progress:
            self._found.notes.append(f"{seal.month}: {text}. The collector will book that.")
        else:
            self._differs(seal.month, f"{text}, and no correction books that.")

    def _is_billed(self, correction: Span, seal: Seal) -> bool:
        """Return whether a correction of a seal's month counts in a later month."""
        return (
            isfinite(correction.quantity)
            and seal.start_ms <= correction.start_ms == correction.end_ms - 1
            and not any(
                each.start_ms <= correction.start_ms < each.end_ms
                and correction.id > each.last_span_id
                for each in closed_months(self._chain)
            )
        )

    def _check_digest(self, digest: str) -> None:
        known = next((at for at, seal in enumerate(self._chain) if seal.digest == digest), None)
        if known is None:
            self._found.differences.append(
                "No seal has this digest. If it is typed correctly and belongs to this site, then "
                "the seals were made again, or the store is a copy from before that closing."
            )
            return
        with self._reading("The chain of seals"):
            covered = {seal.month for seal in closed_months(self._chain[: known + 1])}
            for seal in self._chain[known + 1 :]:
                if seal.month in covered:
                    covered.remove(seal.month)
                    when = f"{to_datetime(seal.time_ms, self._zone):%Y-%m-%d}"
                    self._differs(
                        seal.month,
                        f"The digest is out of date. {seal.actor} reopened the month on {when}: "
                        f"{seal.note}",
                    )

    def _differs(self, month: str, sentence: str) -> None:
        self._found.differences.append(f"{month}: {sentence}")

    @contextmanager
    def _reading(self, subject: str) -> Iterator[None]:
        """Report a value that cannot be read as a difference."""
        try:
            yield
        except EDIT_ERRORS:
            self._found.differences.append(f"{subject} has a value that cannot be read.")


def _differing_days(seal: Seal, sealed: Sequence[str], stored: Sequence[str]) -> str:
    """Return the days with different digests, with consecutive days as a range."""
    runs: list[list[int]] = []
    for day, (one, other) in enumerate(zip(sealed, stored, strict=True), 1):
        if one != other and runs and runs[-1][-1] == day - 1:
            runs[-1][1:] = [day]
        elif one != other:
            runs.append([day])
    return ", ".join(" to ".join(f"{seal.month}-{day:02}" for day in run) for run in runs)


def _amounts(quantities: dict[str, float]) -> str:
    return " and ".join(format_amount(each, unit) for unit, each in quantities.items()) or "unknown"
