"""Follows one counter from reading to reading, and changes its mind when later readings require it.

An ordinary step is billed at once. Any other waits for a few readings, and is forgotten if the
counter comes back. If it lasts, it is billed or excluded, and counting goes on from it. The step is
remembered, and the ledger is corrected if the counter comes back later or takes more such steps.

Every step up to `at` is in the ledger, billed or excluded. The `waiting` readings are not.
"""

from dataclasses import replace
from typing import NamedTuple

from historian.pipeline.totals.clock import UNSURE_MS
from historian.pipeline.totals.ledger import Ledger, Place
from historian.pipeline.totals.readings import Reading, count_of, difference
from historian.pipeline.totals.rules import (
    ALIKE,
    DWARFS,
    MEMORY_MS,
    NARROW_RANGE,
    RENEWAL_MS,
    Position,
    Rules,
    Step,
    dwarfs_all,
    learn,
    usual,
)

_WAIT_READINGS = 3
_HUGE_WAIT_READINGS = 10
_MOST_DECISIONS = 10


class Decision(NamedTuple):
    """A step in the ledger that may still have to be corrected."""

    before: Position
    step: Step
    place: Place
    """Where the ledger stood before it."""
    until_ms: int
    """Until when a reading that comes back can undo it."""
    is_kept: bool = False
    """Whether it is still remembered after the next step."""
    is_open: bool = False
    """Whether it was in doubt, and no person has decided it yet."""
    is_fixed: bool = False
    """Whether a person, an import or a recalculation has changed the ledger after `place`."""


class Counter:
    """Starts from a reading that it takes on trust."""

    def __init__(self, rules: Rules, first: Reading, ledger: Ledger) -> None:
        self.rules, self.ledger = rules, ledger
        self.at = Position(first, first.steady_ms)
        self.waiting: list[Reading] = []
        self.decisions: list[Decision] = []

    def use(self, rules: Rules) -> None:
        """Go on under other rules. With another scale, only the value of the last reading stays."""
        old, new = self.rules.counting, rules.counting
        if (old.scale, old.offset) != (new.scale, new.offset):
            self.rules = Rules(replace(new, scale=old.scale, offset=old.offset), rules.hold_seconds)
            self.decide_all()
            self.start_from(self.at.reading._replace(count=count_of(self.at.reading.value, new)))
        self.rules = rules

    def change_meter(self, first: Reading, reason: str, unit: str) -> None:
        """Exclude the step to a reading that cannot be compared with the last one."""
        self.ledger.add_change(self.at.reading, first, reason, unit, self.rules)
        self.start_from(first)

    def start_from(self, first: Reading) -> None:
        """Forget all that was learnt."""
        self.at, self.waiting, self.decisions = Position(first, first.steady_ms), [], []

    def fix_before(self, time_ms: int) -> None:
        """The ledger was changed from outside up to this time, and is not corrected from here."""
        self.decisions = [
            each._replace(is_open=False, is_fixed=True) if each.step.old.time_ms < time_ms else each
            for each in self.decisions
        ]

    def forget_old_decisions(self) -> None:
        steady_ms = self.at.reading.steady_ms
        self.decisions = kept = [
            each
            for each in self.decisions
            # The step of an outage is judged again if the clock is corrected.
            if steady_ms <= each.until_ms + (UNSURE_MS if each.step.new.is_first else 0)
        ]
        while len(kept) > _MOST_DECISIONS:
            # The oldest is kept while it is new, because false readings may come back to it.
            del kept[1 if self._is_new(kept[0]) else 0]

    def take(self, new: Reading) -> None:
        if self.waiting and self._ends_glitch(new):
            self.waiting = []
        elif self.waiting and not self._goes_on(new):
            if len(self.waiting) >= _WAIT_READINGS and self._may_be_counting():
                self.decide_all()
            self.waiting = []
        if not self.waiting and self._is_ordinary(step := self.rules.judge(self.at, new)):
            self._enter(step)
            return
        self.waiting.append(new)
        if self._has_waited():
            self._decide()

    def decide_all(self) -> None:
        """Decide on the waiting readings, because no more will follow."""
        while self.waiting:
            self._decide()

    def judge_again(self) -> None:
        """Judge the steps in doubt by what the counter has done since."""
        rules, peaks = self.rules, self.at.peaks

        def judged(each: Decision) -> Step:
            return rules.judge(each.before._replace(peaks=each.before.peaks + peaks), each.step.new)

        doubts = [(index, each) for index, each in enumerate(self.decisions) if each.is_open]
        # A step that is now billed is itself evidence for the others.
        shown = [rules.after(each.before, judged(each)).peaks for _, each in doubts]
        peaks = sum(shown, peaks)
        for index, each in doubts:
            if (step := judged(each))[2:] != each.step[2:]:
                self._replace(index, step)

    def _is_ordinary(self, step: Step) -> bool:
        """Whether a step can be billed without waiting."""
        rules, new = self.rules, step.new
        if new.count == step.old.count:
            return True
        if step.reason or (rules.counting.resets and new.count < step.old.count):
            return False
        if self._way_back(new):
            return False
        if not self.at.peaks:
            return not rules.is_huge(step.counts, new) and abs(step.counts) < rules.widest_step
        return not dwarfs_all(self.at, new, step.counts)

    def _ends_glitch(self, new: Reading) -> bool:
        """Whether `new` shows that the waiting readings were false."""
        rules, at, first, last = self.rules, self.at, self.waiting[0], self.waiting[-1]
        away, has_lasted = at._replace(reading=last), len(self.waiting) >= _WAIT_READINGS
        is_odd = bool(rules.judge(away, new).reason) or last.count - new.count > rules.widest_step
        if is_odd and self._way_back(new):
            return not (self._way_back(first) or self._may_be_counting())
        may_return = is_odd or self._has_stayed(rules.judge(at, first), away, new)
        return may_return and rules.comes_back(at, away, new, has_lasted=has_lasted)

    def _goes_on(self, new: Reading) -> bool:
        """Whether the counter can have counted from the last waiting reading to `new`."""
        rules, at, first, last = self.rules, self.at, self.waiting[0], self.waiting[-1]
        step, counts = rules.judge(at._replace(reading=last), new), rules.counts(last, new)
        if not step.reason:
            return True
        turns_round = rules.counting.net and step.counts * rules.judge(at, first).counts < 0
        return counts is not None and abs(counts) < rules.widest_step and not turns_round

    def _has_waited(self) -> bool:
        first, last, count = self.waiting[0], self.waiting[-1], len(self.waiting)
        step = self.rules.judge(self.at, first)
        if count > 1 and self._is_repeated(step):
            return True
        if count < _WAIT_READINGS:
            return False
        is_counting = len({each.count for each in self.waiting}) > _WAIT_READINGS
        is_long = count >= _HUGE_WAIT_READINGS or last.steady_ms - first.steady_ms >= RENEWAL_MS
        if is_long or (is_counting and self._may_be_counting()):
            return True
        return step.reason != "huge_step" or bool(self._way_back(first))

    def _may_be_counting(self) -> bool:
        """Whether the step to the first waiting reading is small enough to be consumption."""
        step = self.rules.judge(self.at, self.waiting[0])
        return abs(step.counts) < self.rules.widest_step and step.reason != "fell"

    def _decide(self) -> None:
        first, *later = self.waiting
        self.waiting = []
        earlier, step = self._way_back(first), self.rules.judge(self.at, first)
        if not earlier and self._is_repeated(step):
            self._enter(step._replace(reason="", is_billed=True), has_waited=True)
            self.at = learn(self.at, abs(step.counts), 0.0)
        elif earlier and earlier.is_fixed:  # The false readings stay, so their end is not billed.
            del self.decisions[self.decisions.index(earlier) :]
            plain = difference(first.count, self.at.reading.count)
            self._enter(Step(self.at.reading, first, plain, "came_back", False))
            self.decisions[-1] = self.decisions[-1]._replace(is_open=False, is_fixed=True)
        elif earlier := earlier or self._to_join(step):
            del self.decisions[self.decisions.index(earlier) :]
            self.ledger.rewind(earlier.place)
            self.at = earlier.before
            self._enter(self.rules.judge(self.at, first))
        else:
            self._enter(step, has_waited=True)
        self.judge_again()
        for reading in later:
            self.take(reading)

    def _is_repeated(self, step: Step) -> bool:
        """Whether a huge step is consumption because the counter has taken others like it."""
        size, widest = abs(step.counts), self.rules.widest_step
        if step.reason != "huge_step" or size >= widest:
            return False
        hours = max((step.new.steady_ms - step.old.steady_ms) / RENEWAL_MS, 1)
        others = [
            each
            for each in self.decisions
            if each.is_open and each.step.reason == "huge_step"
            if size / hours / DWARFS <= abs(each.step.counts) < widest
        ]
        like = [each for each in others if abs(each.step.counts) < size * DWARFS]
        for each in others:
            is_next = each.before.moves == self.at.moves
            if is_next and (each in like or self.rules.is_gap(each.step.old, each.step.new)):
                return True
        # Two steps that are much of the total, with counting between them, may be two new meters.
        is_modest = size <= max(abs(step.new.count) / DWARFS, usual(self.at, step.new) * DWARFS**2)
        return len(like) >= (1 if is_modest else 2)

    def _way_back(self, new: Reading) -> Decision | None:
        """The step that `new` shows to have been false."""
        rules, last = self.rules, self.at.reading
        for each in reversed(self.decisions):
            start = each.before.reading
            if start.count <= last.count <= new.count and not rules.counting.net:
                continue
            # After a plain step, a net total may well go back, and any total may be set to zero.
            is_plain = not each.step.reason and (rules.counting.net or not start.count)
            if is_plain or new.steady_ms > each.until_ms:
                continue
            may_return = self._has_stayed(each.step, self.at, new) or self._ends_false_run(
                each, new
            )
            if may_return and rules.comes_back(each.before, self.at, new, has_lasted=True):
                return each
        return None

    def _has_stayed(self, step: Step, away: Position, new: Reading) -> bool:
        """Whether the counter has counted little since a step, and is not just counting on."""
        size = min(abs(step.counts), abs(step.new.count - step.old.count))
        since, onward = away.reading.count - step.new.count, self.rules.counts(away.reading, new)
        counts_on = since and onward and abs(onward) <= ALIKE * max(usual(away, new), abs(since))
        return abs(since) <= size / ALIKE and not counts_on

    def _ends_false_run(self, since: Decision, new: Reading) -> bool:
        """Whether `new` jumps back over several false readings that seemed to be counting."""
        rules, start, jump = self.rules, since.before.reading, new.count - self.at.reading.count
        is_recent = self.at.moves - since.before.moves <= _WAIT_READINGS or self._is_new(since)
        is_odd = abs(jump) > NARROW_RANGE or rules.judge(self.at, new).reason
        is_close = abs(jump) > DWARFS * abs(new.count - start.count)
        return bool(is_recent and is_odd and is_close and not rules.counting.resets)

    def _to_join(self, step: Step) -> Decision | None:
        """Excluded steps that follow each other are one step, so that a person decides once."""
        last = self.decisions[-1] if self.decisions else None
        if step.is_billed or not (last and last.is_open) or last.before.moves != self.at.moves:
            return None
        if step.reason == "huge_step" and abs(step.counts) < self.rules.widest_step:
            return None  # The next steps may show that it is consumption.
        return last if step.new.steady_ms - last.step.new.steady_ms <= self._short_ms() else None

    def _enter(self, step: Step, *, has_waited: bool = False) -> None:
        before, place = self.at, self.ledger.place
        self.ledger.add(step, self.rules)
        self.at = self.rules.after(before, step)
        has_moved = step.new.count != step.old.count
        if step.reason or (has_moved and (step.new.is_first or not self.rules.counting.net)):
            if self.decisions and not self.decisions[-1].is_kept:
                self.decisions.pop()  # Of the ordinary steps, only the last can be taken back.
            is_large = step.reason or (has_waited and self.rules.is_huge(step.counts, step.new))
            until_ms = step.new.steady_ms + max(MEMORY_MS if is_large else 0, self._short_ms())
            is_kept = has_waited or step.new.is_first or bool(step.reason)
            decision = Decision(before, step, place, until_ms, is_kept, bool(step.reason))
            self.decisions.append(decision)
        if self.at.peaks is not before.peaks:
            self.judge_again()

    def _replace(self, index: int, step: Step) -> None:
        decision = self.decisions[index]
        counts = self.ledger.replace(decision.place, decision.step, step, self.rules)
        self.decisions[index:] = [
            decision._replace(step=step),
            *(each._replace(place=each.place.plus(counts)) for each in self.decisions[index + 1 :]),
        ]

    def _is_new(self, decision: Decision) -> bool:
        return self.at.reading.steady_ms - decision.step.new.steady_ms <= self._short_ms()

    def _short_ms(self) -> int:
        return max(RENEWAL_MS, round(self.rules.hold_seconds * 1000))
