"""One counter: which readings it trusts, and what it books.

A reading that does not follow from the trusted one opens a doubt. If the counter returns, the
doubt is forgotten. If later readings bear it out, its step is booked or starts a new baseline, and
those readings are judged in their turn. Even then the reading before it is remembered for a while,
so that a glitch of any length ends with the right sum.

The invariant: the bookings add up to the consumption until `trusted`, less the steps to a new
baseline, each of which has a `Notice`. A reading in `doubt` has booked nothing. All that was booked
since `_former.reading` is in `_former.booked`, so a return to it can put the sum right.
"""

from itertools import pairwise, starmap
from math import inf
from typing import Any, Literal, NamedTuple

from historian.pipeline.steps import Reading, Rules, difference, noise, seconds

_FEW_READINGS = 3
_MANY_READINGS = 10
_FROZEN_SECONDS = 300
_HUGE_FROZEN_SECONDS = 900
_REMEMBER_SECONDS = 3600


class Booking(NamedTuple):
    """Consumption between two readings."""

    old: Reading
    new: Reading
    quantity: float


class Notice(NamedTuple):
    """A step that people should hear of. The first four kinds are booked as they stand."""

    what: Literal["large", "first", "wrap", "fall", "reset", "jump", "return", "unconfirmed"]
    old: Reading
    new: Reading


class _Former(NamedTuple):
    """How things stood before the last remarkable step."""

    reading: Reading
    pace: float
    booked: float
    """The counts booked since."""
    left_ms: int


Outcome = Booking | Notice


class Counter:
    """Starts from a reading that it takes on trust."""

    def __init__(self, rules: Rules, trusted: Reading) -> None:
        self.rules, self.trusted = rules, trusted
        self.pace = 0.0
        """The fastest so far."""
        self._moved_ms = trusted.steady_ms
        self.doubt: tuple[Reading, ...] = ()
        """The readings that wait to be borne out."""
        self._former: _Former | None = None

    def save(self) -> tuple[Any, ...]:
        """All that it knows, as JSON."""
        return self.trusted, self.pace, self._moved_ms, self.doubt, self._former

    @classmethod
    def restore(cls, rules: Rules, saved: Any) -> "Counter":
        """The counter that was saved."""
        trusted, pace, moved_ms, doubt, former = saved
        counter = cls(rules, Reading(*trusted))
        counter.pace, counter._moved_ms = pace, moved_ms
        counter.doubt = tuple(Reading(*each) for each in doubt)
        counter._former = former and _Former(Reading(*former[0]), *former[1:])
        return counter

    @property
    def latest(self) -> Reading:
        """The last reading that it was given, trusted or not."""
        return self.doubt[-1] if self.doubt else self.trusted

    @property
    def _before_baseline(self) -> _Former | None:
        """The former state, while `trusted` is a baseline that never moved and may be a glitch."""
        return self._former if self._former and not self._former.booked else None

    def take(self, new: Reading) -> list[Outcome]:
        """Judge the next reading."""
        rules, old = self.rules, self.trusted
        if self.doubt and self._bears_out_doubt(new):
            repeated = len(self.doubt) >= _MANY_READINGS and new.count == self.doubt[-1].count
            self.doubt = (*self.doubt[: -1 if repeated else None], new)
            return self.decide() if self._is_confirmed() else []
        if self._is_cut_short(new):
            return self.decide() + self.take(new)
        self.doubt = ()
        self._forget_former(new)
        if new.count == old.count:
            return [self._book(new, 0)]
        if not self._returns(new):
            if rules.is_jitter(old, new, self.pace):
                return [self._book(new._replace(count=old.count, value=old.value), 0)]
            step = rules.step(old, new)
            if step is not None and rules.is_usual(step, old, new, self.pace):
                if rules.is_gap(old, new) or not rules.keeps_pace(step, old, new, self.pace):
                    self._remember(new)
                return self._book_step(new, step)
        self.doubt = (new,)
        return self.decide() if self._resumes(new) else []

    def decide(self) -> list[Outcome]:
        """End the doubt, if there is one, on the evidence so far."""
        if not self.doubt:
            return []
        first, *later = self.doubt
        former = self._way_back()
        outcomes = self._return_to(former, first) if former else self._move_on_to(first)
        self.doubt = ()
        for reading in later:
            outcomes += self.take(reading)
        return outcomes

    def _move_on_to(self, new: Reading) -> list[Outcome]:
        rules, old, step = self.rules, self.trusted, self._confirmed_step()
        pace = self.pace and max(self.pace, rules.pace_among(self.doubt))
        if step is not None or not self._before_baseline:
            self._remember(new)  # Otherwise this is one glitch after another.
        if step is None:
            self.trusted, self._moved_ms = new, new.steady_ms
            return [Notice("reset" if abs(new.count) < abs(old.count) else "jump", old, new)]
        booked = self._book_step(new, step)
        if not pace or rules.counting.max_rate or rules.keeps_pace(step, old, new, pace):
            return booked
        small = rules.is_small(step, old, new, pace)
        return booked if small else [*booked, Notice("large", old, new)]

    def _return_to(self, former: _Former, new: Reading) -> list[Outcome]:
        glitch, step = self.trusted, self._consumption_from(former.reading, former.pace)
        self.trusted, self.pace, self._former = new, former.pace, None
        if step is None:
            self._former = None if former.booked else former
            return [Notice("jump", glitch, new)]
        quantity = self.rules.quantity(difference(step, former.booked))
        since = glitch if former.booked else former.reading
        return [Booking(since, new, quantity), Notice("return", glitch, new)]

    def _book_step(self, new: Reading, step: float) -> list[Outcome]:
        rules, old = self.rules, self.trusted
        if rules.wrap_may_be_reset(step, old, new, self.pace):
            return [self._book(new, step), Notice("wrap", old, new)]
        if rules.fall_may_be_reset(step, old, new, self.pace):
            return [self._book(new, step), Notice("fall", old, new)]
        return [self._book(new, step)]

    def _book(self, new: Reading, step: float) -> Booking:
        old, self.trusted = self.trusted, new
        if not step:
            return Booking(old, new, 0.0)
        self.pace, self._moved_ms = max(self.pace, abs(step) / seconds(old, new)), new.steady_ms
        if former := self._former:
            # Steps like the remarkable one show that it was plain consumption.
            is_borne_out = former.booked and abs(step) > abs(old.count - former.reading.count) / 2
            booked = difference(former.booked, -step)
            self._former = None if is_borne_out else former._replace(booked=booked)
        return Booking(old, new, self.rules.quantity(step))

    def _confirmed_step(self) -> float | None:
        """The consumption from the trusted reading to the doubt's first, if it is any."""
        if self._before_baseline and self.rules.is_marker(self.doubt[0]):
            return None  # One glitch after another.
        return self._consumption_from(self.trusted, self.pace)

    def _consumption_from(self, old: Reading, pace: float) -> float | None:
        """The counts up to the doubt's first reading, or None if they are not consumption."""
        rules, new = self.rules, self.doubt[0]
        step, later_pace = rules.step(old, new), rules.pace_among(self.doubt)
        if step is None or (not pace and rules.leaves_false_start(step, old, new, later_pace)):
            return None
        still_seconds = max(old.steady_ms - self._moved_ms, 0) / 1000
        pace = max(pace, later_pace)
        return step if rules.is_consumption(step, old, new, pace, still_seconds) else None

    def _is_confirmed(self) -> bool:
        """Glitches tend to stand still or to scatter, and to be huge. Those wait longest."""
        rules, doubt, old = self.rules, self.doubt, self.trusted
        if len(doubt) < _FEW_READINGS:
            return False
        first, many, waited = doubt[0], len(doubt) >= _MANY_READINGS, seconds(doubt[0], doubt[-1])
        step = None if self._returns(first) else rules.step(old, first)
        to_book = step and self._confirmed_step()
        if to_book and rules.is_small(to_book, old, first, self.pace):
            return True
        books_huge, moves = self._books_huge(), len(rules.paces(doubt))
        barely_moves = first.count == doubt[1].count and moves < _FEW_READINGS
        if self._scatters() or (books_huge and barely_moves):
            return waited >= _HUGE_FROZEN_SECONDS
        if moves:
            return many or not books_huge or (moves > 1 and rules.is_even((old, *doubt)))
        is_plain_reset = first.count == 0 and step is None
        if rules.is_marker(first) and not is_plain_reset:
            return waited >= _HUGE_FROZEN_SECONDS
        return many or waited >= _FROZEN_SECONDS

    def _scatters(self) -> bool:
        """Whether the readings take wild steps, too seldom and unevenly to be counting."""
        rules, doubt = self.rules, self.doubt
        if len(rules.paces(doubt)) >= _FEW_READINGS or rules.is_even(doubt):
            return False
        first, *later = starmap(self._is_wild, pairwise((self.trusted, *doubt)))
        return first and any(later)

    def _books_huge(self) -> bool:
        """Whether ending the doubt now would book the kind of step that glitches make."""
        rules, first = self.rules, self.doubt[0]
        if former := self._way_back():
            step = self._consumption_from(former.reading, former.pace)
            return bool(step and rules.is_huge(step, former.reading, first, former.pace))
        if not (step := self._confirmed_step()):
            return False
        if self._before_baseline and self._is_wild(self.trusted, first):
            return True  # The baseline may itself be a glitch, so its size says nothing.
        return rules.is_huge(step, self.trusted, first, self.pace)

    def _is_cut_short(self, new: Reading) -> bool:
        """Whether the doubted readings were counting up when a drop, not a return, ended them."""
        rules, doubt, old = self.rules, self.doubt, self.trusted
        if not rules.paces(doubt) or rules.step(old, new) is not None or self._scatters():
            return False
        if rules.is_jitter(old, new, self.pace) or not (step := self._confirmed_step()):
            return False
        return not rules.is_huge(step, old, doubt[0], self.pace) or rules.is_even((old, *doubt))

    def _bears_out_doubt(self, new: Reading) -> bool:
        rules, last = self.rules, self.doubt[-1]
        step = rules.step(last, new)
        if step and rules.is_marker(new) and not rules.is_small(step, last, new, self.pace):
            # Two like steps prove nothing: half the range and all of it are both common glitches.
            moves = bool(rules.paces(self.doubt))
            return moves and rules.is_even((self.trusted, *self.doubt, new))
        if step != 0 and rules.is_marker(last) and self._refutes_marker(new):
            return False
        if self._counts_up_again(new):
            return True
        wavers = 0 < last.count - new.count <= noise(new)
        distance = last.count - new.count if wavers else self._distance(last, new)
        former = self._before_baseline
        if former and self._distance(former.reading, new) < distance and self._is_wild(last, new):
            return False
        return distance < self._distance(self.trusted, new)

    def _refutes_marker(self, new: Reading) -> bool:
        """Whether `new` shows that the counter did not pass through the last doubted reading."""
        rules, old, marker = self.rules, self.trusted, self.doubt[-1]
        if rules.step(old, new) is not None:
            return self._follows(old, new) or not self._follows(marker, new)
        step = rules.step(old, marker) and rules.step(marker, new)
        return bool(step and rules.is_huge(step, marker, new, self.pace))

    def _counts_up_again(self, new: Reading) -> bool:
        """Whether the counter climbs from near zero at its old pace, perhaps past its old total."""
        rules, first, last = self.rules, self.doubt[0], self.doubt[-1]
        if abs(first.count) > abs(self.trusted.count) / 2 or not (step := rules.step(last, new)):
            return False
        pace = min(self.pace, rules.pace_among(self.doubt))
        return rules.keeps_pace(step, last, new, pace)

    def _distance(self, old: Reading, new: Reading) -> float:
        step = self.rules.step(old, new)
        return inf if step is None else abs(step)

    def _way_back(self) -> _Former | None:
        """The former state, if the doubt carries on from there."""
        first = self.doubt[0]
        return self._former if self._returns(first) or self._fits_only_former(first) else None

    def _returns(self, new: Reading) -> bool:
        """Whether `new` carries on from the former reading, rather than from the trusted one."""
        if self._former is None:
            return False
        rules, former = self.rules, self._former.reading
        distance, apart = self._distance(former, new), abs(new.count - self.trusted.count)
        if apart <= noise(new):
            return False
        if distance >= min(apart, self._distance(self.trusted, new)):
            return distance < inf and self._stands_at_former_wrap() and not rules.is_marker(new)
        if not self._former.booked:
            return not (distance and rules.is_marker(new))
        is_reset = distance >= abs(former.count)  # It is nearer to zero.
        return not (is_reset or rules.is_marker(new) or self._follows(self.trusted, new))

    def _stands_at_former_wrap(self) -> bool:
        """Whether the baseline is an unmoved marker that the former reading can count up to."""
        rules, former, marker = self.rules, self._before_baseline, self.trusted
        if former is None or not rules.is_marker(marker):
            return False
        step = rules.step(former.reading, marker)
        return step is not None and rules.is_consumption(step, former.reading, marker, self.pace, 0)

    def _fits_only_former(self, new: Reading) -> bool:
        """Whether a baseline that never moved cannot lead to `new`, but the former reading can."""
        former = self._before_baseline
        if former is None or self.rules.is_marker(new):
            return False
        return self._confirmed_step() is None and self._distance(former.reading, new) < inf

    def _resumes(self, new: Reading) -> bool:
        """Whether the counter is plainly back, from a baseline that never moved."""
        former = self._before_baseline
        return former is not None and self._returns(new) and self._follows(former.reading, new)

    def _follows(self, old: Reading, new: Reading) -> bool:
        step = self.rules.step(old, new)
        return step is not None and self.rules.is_usual(step, old, new, self.pace)

    def _is_wild(self, old: Reading, new: Reading) -> bool:
        """Any drop is."""
        step = self.rules.step(old, new)
        return step is None or self.rules.is_wild(step, old, new, self.pace)

    def _remember(self, new: Reading) -> None:
        self._former = _Former(self.trusted, self.pace, 0, new.steady_ms)

    def _forget_former(self, new: Reading) -> None:
        former, seconds_kept = self._former, max(_REMEMBER_SECONDS, self.rules.hold_seconds)
        if former and former.booked and new.steady_ms - former.left_ms > seconds_kept * 1000:
            self._former = None
