"""Checks the historian's result for a case against the documented guarantees.

The checks do not use the historian's own rules.
"""

from bisect import bisect_left, bisect_right
from itertools import pairwise
from math import fsum, isfinite, remainder, ulp
from typing import NamedTuple

from tests.world.hosts import HOUR_MS
from tests.world.registers import PARTS

HUGE_COUNTS = 10_000
FLOAT_COUNT = 0.1
"""The amount that is taken as one count in a floating-point total."""
SMALL_FALL_COUNTS = 10
LONE_TIMES = 5
"""A lone step is this many times larger than any other."""
LIFETIME_TIMES = 10
"""A `lifetime` error is at least this many times all that the meter could count in the case.
"""
_QUARTER_MS = 900_000

TRUE_EXACT = "true, billed exactly"
TRUE_LONE = "true, a lone huge step left out"
TRUE_WRONG = "true, billed wrong"
FAULTY_EXACT = "faulty, billed exactly"
FAULTY_LISTED = "faulty, billed wrong, something in review"
FAULTY_SILENT = "faulty, billed wrong, nothing in review"
OUTCOMES = (TRUE_EXACT, TRUE_LONE, TRUE_WRONG, FAULTY_EXACT, FAULTY_LISTED, FAULTY_SILENT)


class Verdict(NamedTuple):
    outcome: str
    failures: dict
    """A sentence for each check that fails, by the check's name."""
    is_listed: bool = False
    """Whether review lists anything."""
    error_counts: float = 0.0
    error_share: float = 0.0
    """How far the bill is from the truth, as a share of all that passed the meter."""


def check_case(case, result):
    bill = _Bill(case, result)
    outcome = bill.outcome()
    found = {
        "wrong bill": outcome == TRUE_WRONG and bill.describe(),
        "wrong bill, not in review": outcome == TRUE_WRONG and not result.steps and bill.describe(),
        "lifetime": case.faults and bill.lifetime(),
        "outside the span": bill.outside(),
        "wrong period": outcome == TRUE_EXACT and bill.misplaced(),
    }
    if result.reconciles:
        found["unexplained counts"] = bill.unexplained()
        found["review differs"] = bill.review_differs()
        found["row equation"] = bill.unbalanced_row()
    error = 0.0 if outcome in (TRUE_EXACT, FAULTY_EXACT) else abs(bill.billed - bill.true_quantity)
    return Verdict(
        outcome,
        {name: text for name, text in found.items() if text},
        bool(result.steps),
        error / bill.count,
        error / max(bill.travel, bill.count),
    )


def _rounding(*numbers):
    """Return how far a sum of such floats may be from the exact sum."""
    return 4 * fsum(map(ulp, numbers))


class _Bill:
    def __init__(self, case, result):
        self.case, self.result = case, result
        true = [each for each in case.readings if each.is_true]
        self.times = [each.poll.true_ms for each in true]
        self.curve = [each.true_quantity / PARTS for each in true]
        self.steps = [
            (
                (after.true_quantity - before.true_quantity) / PARTS,
                after.poll.true_ms - before.poll.true_ms,
            )
            for before, after in pairwise(true)
        ]
        self.travel = fsum(abs(step) for step, _ in self.steps)
        self.total = total = max((each.total for each in true), key=lambda t: t.count_parts)
        self.count = float(total.scale) * (FLOAT_COUNT if total.is_float else 1)
        self.true_quantity = case.true_quantity / PARTS
        rows = result.after_correction if case.corrected_ms else result.months
        self.billed = fsum(row.quantity for row in rows)
        self.excluded_steps = [step.quantity for step in result.steps if step.kind == "excluded"]
        # A float is rounded again at each end of a series of rising readings.
        runs = (
            1 + len(case.faults) + sum(b.raw < a.raw for a, b in pairwise(true)) * (not total.net)
        )
        self.resolution = total.resolution(max(abs(each.raw) for each in true))
        self.least = min(each.total.count_parts for each in true) / PARTS / 10_000
        self.slack = self.least + runs * self.resolution + _rounding(self.travel)

    def outcome(self):
        is_exact = abs(self.billed - self.true_quantity) <= self.slack
        if self.case.faults:
            wrong = FAULTY_LISTED if self.result.steps else FAULTY_SILENT
            return FAULTY_EXACT if is_exact else wrong
        if is_exact:
            return TRUE_EXACT
        step = self._lone_step()
        if step is None or abs(self.billed + step - self.true_quantity) > self.slack:
            return TRUE_WRONG
        is_listed = any(
            abs(self._without_wraps(each - step)) <= self.slack for each in self.excluded_steps
        )
        return TRUE_LONE if is_listed or not self.result.reconciles else TRUE_WRONG

    def _without_wraps(self, quantity):
        """Remove whole wraps from a quantity, because a wrap cannot always be recognised."""
        wrap_counts = self.total.wrap_counts
        return (
            remainder(quantity, wrap_counts * float(self.total.scale)) if wrap_counts else quantity
        )

    def describe(self):
        return f"It billed {self.billed:.15g} where {self.true_quantity:.15g} is correct."

    def _lone_step(self):
        """Return the one true step that may look like a replaced meter, if there is one."""
        if self.total.max_rate:
            return None
        moves, still_ms = [], 0
        for step, step_ms in self.steps:
            # A total that has not changed may have counted its next step over that longer time.
            moves.append((step, step_ms, step_ms + min(still_ms, HOUR_MS)))
            still_ms = 0 if step else still_ms + step_ms
        *others, (step, step_ms, _) = sorted(moves, key=lambda each: abs(each[0]))
        usual = max(abs(other) * max(1, step_ms / over_ms) for other, _, over_ms in others)
        is_huge = abs(step) + self.resolution > HUGE_COUNTS * self.count
        return step if is_huge and abs(step) >= LONE_TIMES * usual else None

    def lifetime(self):
        """Check that no fault was billed for much more than the meter could have counted."""
        case = self.case
        if self.total.max_rate:
            hours = (case.polls[-1].true_ms - case.polls[0].true_ms) / HOUR_MS + 1
            possible = self.total.max_rate * hours
        else:
            longest_ms = max(b.poll.true_ms - a.poll.true_ms for a, b in pairwise(case.readings))
            possible = longest_ms * max(abs(step) / step_ms for step, step_ms in self.steps)
        least = max(HUGE_COUNTS * self.count, LIFETIME_TIMES * max(possible, self.travel))
        return abs(self.billed - self.true_quantity) > len(case.faults) * least + self.slack and (
            self.describe()
        )

    def unexplained(self):
        case, months = self.case, self.result.months
        figures = [figure for row in months for figure in (row.quantity, row.excluded or 0)]
        counted = case.counted / PARTS
        wrapped = [row.wrapped or 0 for row in months]
        rest = fsum([*figures, -counted])
        slack = self.slack + _rounding(counted, *figures, *wrapped)
        if case.faults or self.excluded_steps:
            # A false fall may look like a wrap or a reset, and a false rise of a few counts like
            # consumption. The outcome counts these cases, and the sum must still be correct.
            rest += case.wrapped / PARTS - fsum(wrapped)
            slack += bool(case.faults) * SMALL_FALL_COUNTS * max(self.count, self.resolution)
            rest = self._without_wraps(rest)
        if self.excluded_steps:
            largest = max(abs(each.raw) for each in case.readings if isfinite(each.raw))
            slack += _rounding(largest * float(self.total.scale), *self.excluded_steps)
        return abs(rest) > slack and (
            f"Billed and excluded make {fsum(figures):.15g}; the readings make {counted:.15g}."
        )

    def review_differs(self):
        reported = [row.excluded or 0 for row in self.result.months]
        slack = self.least + _rounding(*reported, *self.excluded_steps)
        in_report, in_review = fsum(reported), fsum(self.excluded_steps)
        return abs(in_report - in_review) > slack and (
            f"The report excludes {in_report:.15g}, and review {in_review:.15g}."
        )

    def unbalanced_row(self):
        result = self.result
        for row in (*result.months, *result.hours, *result.after_correction):
            added = (row.closing, row.wrapped, row.adjustment)
            taken = (row.opening, row.quantity, row.excluded)
            terms = [each or 0 for each in added] + [-(each or 0) for each in taken]
            if abs(fsum(terms)) > self.least + _rounding(*terms, *self.excluded_steps):
                return f"This row is out by {fsum(terms):.15g}: {row}."
        return ""

    def outside(self):
        months, hours = self.result.months, self.result.hours
        start_ms, end_ms = self.case.polls[0].true_ms, self.case.polls[-1].true_ms
        far = [
            abs(row.quantity)
            for row in months
            if row.end_ms <= start_ms - _QUARTER_MS or row.start_ms >= end_ms + _QUARTER_MS
        ]
        figures = [row.quantity for row in months] + [-row.quantity for row in hours]
        outside = max(abs(fsum(figures)), fsum(far))
        return outside > self.least + _rounding(*figures) and (
            f"{outside:.15g} is booked outside the time in which the meter was read."
        )

    def misplaced(self):
        """Check that the sum billed until the end of each hour was true within 15 minutes of it."""
        booked = 0.0
        slack = self.slack + float(self.total.scale) + _rounding(self.travel) * len(self.times)
        for row in self.result.hours:
            for time_ms, quantity in ((row.start_ms, 0), (row.end_ms, row.quantity)):
                booked += quantity
                low, high = self._true_quantity_around(time_ms)
                if not low - slack <= booked <= high + slack:
                    return (
                        f"Until {time_ms} ms it booked {booked:.15g}, "
                        f"where {low:.15g} to {high:.15g} had passed."
                    )
        return ""

    def _true_quantity_around(self, time_ms):
        start_ms, end_ms = time_ms - _QUARTER_MS, time_ms + _QUARTER_MS
        within = self.curve[bisect_left(self.times, start_ms) : bisect_right(self.times, end_ms)]
        true_quantity = [self._true_quantity_at(start_ms), *within, self._true_quantity_at(end_ms)]
        return min(true_quantity), max(true_quantity)

    def _true_quantity_at(self, time_ms):
        """Return the true quantity at a time, with each step spread evenly between its readings."""
        at = bisect_right(self.times, time_ms) - 1
        if not 0 <= at < len(self.steps):
            return self.curve[max(at, 0)]
        step, step_ms = self.steps[at]
        return self.curve[at] + step * (time_ms - self.times[at]) / step_ms
