"""Counts the steps next to a reading that a person has entered or corrected.

Only the spans that touch the reading are replaced. The step to it and the step from it are decided
from their two readings alone, so the order in which readings are entered does not matter. The
readings at both ends come from the ledger, which keeps them after the samples are pruned.
"""

from collections.abc import Iterator
from dataclasses import replace
from math import isclose
from typing import Any

from historian.backfill.recalculation import Edge, Recalculation
from historian.backfill.samples import StoredSample, stored_samples
from historian.backfill.true_times import StoredReading
from historian.config.layouts import holds_of
from historian.config.model import Config
from historian.model.errors import Failure, UsageError
from historian.model.samples import ABSENT, Column
from historian.model.spans import QUARTER_MS, Span, exact_sum
from historian.model.states import COUNTER
from historian.pipeline.totals.recount import Recount
from historian.pipeline.totals.saved import state_from_json
from historian.store import Reader
from historian.store.database import FOREVER


class NearbySteps:
    """The change to a ledger: the spans in `new` replace those in `old`.

    The counter must have no open span. Raises a UsageError if the ledger cannot take the reading.
    """

    def __init__(
        self,
        reader: Reader,
        config: Config,
        device: str,
        column: Column,
        time_ms: int,
        value: float,
    ) -> None:
        self._reader, self._name, self._time_ms = reader, (device, column.name), time_ms
        self._typed = StoredReading(time_ms, time_ms, time_ms, value, _by_eye(column))
        self._column, saved = column, COUNTER.read(reader, *self._name)
        self._saved = state_from_json(*self._name, saved) if saved else None
        is_manual = column.name in holds_of(config.devices[device])
        self._is_collected = bool(self._saved and self._saved.identity) and not is_manual
        self._last: Edge | None = None
        """The last reading in the ledger."""
        if self._saved:
            reading, unit = self._saved.counter.at.reading, self._saved.counter.ledger.unit
            self._last = Edge(reading.time_ms, reading.value, unit)
        self.old = self._touching()
        self._check()
        start, end = self._start(), self._end()
        recalculation = Recalculation(reader, config, device, column)
        self.new = recalculation.count_between(self._readings, start, end)
        self.state = self._state_after(end)
        """The counter's state to save, or None if its last reading is the same as before."""
        self.follows_other_unit = start.unit not in (None, column.unit)

    @property
    def is_known_time(self) -> bool:
        """Whether the ledger already has a reading at this time."""
        edges = [ms for span in self.old for ms in (span.start_ms, span.end_ms)]
        return self._time_ms in edges or bool(self._last and self._last.time_ms == self._time_ms)

    @property
    def before(self) -> Span | None:
        """The step to the reading."""
        return next((span for span in self.new if span.end_ms == self._time_ms), None)

    @property
    def after(self) -> Span | None:
        """The step from the reading."""
        return next((span for span in self.new if span.start_ms == self._time_ms), None)

    @property
    def added_quantity(self) -> float:
        """By how much the sum of the deltas must grow. A review has not changed any delta."""
        old = [self._delta_at(s.end_ms) if s.reviewed_by else delta_of(s) for s in self.old]
        changes = [*map(delta_of, self.new), *(-each for each in old)]
        return exact_sum(*(each for each in changes if each == each))

    def _touching(self) -> list[Span]:
        """Return the spans that the steps from and to the reading are part of."""
        # Short steps are divided at the quarters of an hour, so they may be in several spans.
        time_ms = self._time_ms
        near = [each.time_ms for each in self._good(time_ms - QUARTER_MS, time_ms + QUARTER_MS + 1)]
        spans = self._spans(
            max((each for each in near if each < time_ms), default=time_ms - 1),
            min((each for each in near if each > time_ms), default=time_ms + 1),
        )
        while spans and self._is_below(last := spans[-1]):
            later = self._spans(last.end_ms, last.end_ms + 1)
            if not later or later[0].reviewed_by:
                break
            spans += later
        return [span for span in spans if span.has_readings]

    def _is_below(self, span: Span) -> bool:
        """Return whether a span ends with a small fall, where the ledger has the old reading."""
        stored = next(self._good(span.end_ms, span.end_ms + 1), None)
        if stored is None or span.end_ms <= self._time_ms or not span.has_readings:
            return False
        return stored.value < span.closing and not isclose(stored.value, span.closing, rel_tol=1e-7)

    def _check(self) -> None:
        device, point = self._name
        for span in (each for each in self.old if each.start_ms < self._time_ms < each.end_ms):
            if span.reviewed_by:
                raise UsageError(
                    f"This time is inside step {span.step_id} of {device}.{point}, which a person "
                    "has decided. Nothing was stored. `historian adjust` books a quantity there."
                )
            if span.unit != self._column.unit:
                raise UsageError(
                    f"At this time, {device}.{point} was counted in {span.unit or 'no unit'}. "
                    "A reading in its present unit cannot be stored there."
                )
        if self._is_collected and self._last and self._last.time_ms <= self._time_ms:
            raise Failure(
                f"The collector has not yet decided the step from this reading of {point}. "
                f"Correct it after {device} has been read a few more times."
            )
        self.old = [span for span in self.old if span.unit == self._column.unit]

    def _start(self) -> Edge:
        """Return the reading from which counting starts. It has no unit if there is none."""
        if self.old and (first := self.old[0]).start_ms < self._time_ms:
            return Edge(first.start_ms, first.opening, first.unit)
        if self._last and self._last.time_ms < self._time_ms:
            return self._last
        if earlier := self._spans(-FOREVER, self._time_ms):
            return Edge.at_end(earlier[-1])
        return Edge(self._time_ms - 1, 0.0, None)

    def _end(self) -> Edge:
        """Return the reading at which counting ends. It has no unit if the last sample is used."""
        time_ms, last = self._time_ms, self._last
        if self.old and (span := self.old[-1]).end_ms > time_ms:
            is_last = last and last.time_ms == span.end_ms and not self._is_collected
            if is_last and self._is_below(span):
                return Edge(span.end_ms + 1, 0.0, None)
            return Edge(span.end_ms, span.closing, span.unit)
        if later := self._spans(time_ms, FOREVER):
            if not later[0].has_readings:
                raise UsageError(
                    f"The ledger of {'.'.join(self._name)} continues with imported quantities, so "
                    "a reading at this time cannot be counted. Nothing was stored. "
                    "`historian adjust` books a quantity there."
                )
            return Edge.at_start(later[0])
        return last if last and last.time_ms > time_ms else Edge(time_ms + 1, 0.0, None)

    def _readings(self, start_ms: int, end_ms: int) -> Iterator[StoredReading]:
        """Yield the stored readings with the typed one among them."""
        time_ms = self._time_ms
        for sample in self._good(start_ms, min(end_ms, time_ms)):
            yield _reading(sample, sample.column)
        if start_ms <= time_ms <= end_ms:
            yield self._typed
        for number, sample in enumerate(self._good(time_ms + 1, end_ms)):
            yield _reading(sample, sample.column if number else _by_eye(sample.column))

    def _state_after(self, end: Edge) -> dict[str, Any] | None:
        if end.unit is not None:
            return None
        peaks = self._saved.counter.at.peaks if self._saved else ()
        recount = Recount(self._name[0], self._column, 0, peaks)
        if self.new:
            recount.take(self.new[-1].end_ms, self.new[-1].closing)
        else:
            recount.take(self._time_ms, self._typed.value)
        return recount.state()

    def _spans(self, start_ms: int, end_ms: int) -> list[Span]:
        spans = self._reader.spans(*self._name, start_ms, end_ms)
        return [span for span in spans if span.kind != "adjustment"]

    def _good(self, start_ms: int, end_ms: int) -> Iterator[StoredSample]:
        samples = stored_samples(self._reader, *self._name, start_ms, end_ms)
        return (each for each in samples if each.column.counting and not each.mark)

    def _delta_at(self, time_ms: int) -> float:
        return next((each.delta for each in self._good(time_ms, time_ms + 1)), ABSENT)


def delta_of(step: Span | None) -> float:
    """Return the delta for the reading that ends a step, or `ABSENT` if nothing is billed."""
    return ABSENT if step is None or step.kind == "excluded" else step.quantity


def _by_eye(column: Column) -> Column:
    return replace(column, origin="entered")


def _reading(sample: StoredSample, column: Column) -> StoredReading:
    return StoredReading(sample.time_ms, sample.time_ms, sample.time_ms, sample.value, column)
