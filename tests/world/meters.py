"""Simulates meters, their readings and their true consumption, without using the historian.

A case is generated again if nobody could calculate the true consumption from its readings.
"""

import math
from dataclasses import dataclass, field, replace
from itertools import pairwise
from random import Random

from tests.world.faults import (
    DISTANCE,
    EDITS,
    SWAPS,
    UNDECLARED_RESET,
    WRONG_ORDER,
    Fault,
    change,
    draw_faults,
    false_values,
)
from tests.world.hosts import DAY_MS, HOUR_MS, LAST_TRUE_READINGS, Poll, draw_polls
from tests.world.loads import FULL, LOADS, Load
from tests.world.registers import PARTS, Total, between, draw_age, draw_total

UPDATE_INTERVALS_MS = (
    1000,
    1000,
    1000,
    1500,
    5000,
    10_000,
    60_000,
    90_000,
    300_000,
    900_000,
    HOUR_MS,
)
STILL_READINGS = 10
"""The flow stops before the end of a case, so that its last step is seen to last."""
_RATE_MARGINS = (1, 1.1, 1.25, 2, 10, 100)


class _Ambiguous(Exception):
    """The readings would also fit a different true consumption."""


@dataclass(slots=True)
class Reading:
    poll: Poll
    total: Total
    """How the configuration describes the total at this time."""
    serial: str
    raw: float
    true_quantity: int
    """All that is to be billed up to this reading, in parts."""
    is_true: bool = True


@dataclass
class Case:
    seed: int
    traits: set
    interval_seconds: int
    update_ms: int
    polls: list
    readings: list = field(default_factory=list)
    """One for each poll that was answered."""
    faults: list = field(default_factory=list)
    wrapped: int = 0
    """What wraps and declared resets took off the reading, in parts."""

    @property
    def true_quantity(self):
        return self.readings[-1].true_quantity

    @property
    def counted(self):
        """The last reading less the first, with what wraps and declared resets took off."""
        first = next(each for each in self.readings if math.isfinite(each.raw))
        last = self.readings[-1]
        return last.total.parts(last.raw) - first.total.parts(first.raw) + self.wrapped

    @property
    def corrected_ms(self):
        """Return when a wrong byte order was corrected. Nothing is to be billed before that."""
        ends = [fault.end for fault in self.faults if fault.kind == WRONG_ORDER]
        return self.readings[ends[0]].poll.true_ms if ends else None


def make_case(seed):
    random = Random(seed)
    is_faulty = random.random() < 0.5
    kind = random.choices(("plain", "net", "daily"), (70, 12, 18))[0]
    is_declared = kind == "daily" and (not is_faulty or random.random() < 0.4)
    total = draw_total(random, net=kind == "net", resets=is_declared)
    while True:
        try:
            case = _Meter(random, seed, total, is_faulty, kind == "daily").read()
        except _Ambiguous:
            continue
        if bool(case.faults) == is_faulty:
            return case


class _Meter:
    def __init__(self, random, seed, total, is_faulty, is_daily):
        self.random, self.total, self.is_daily = random, total, is_daily
        load, traits = random.choice(list(LOADS)), set()
        seconds, polls = draw_polls(random, traits)
        self.polls = [poll for poll in polls if poll.answered]
        start_ms, end_ms = polls[0].true_ms, polls[-1].true_ms
        self.load = Load(random, load, start_ms, end_ms, net=total.net)
        intervals = [each for each in UPDATE_INTERVALS_MS if each < end_ms - start_ms]
        update_ms = random.choice(intervals if random.random() < 0.9 else UPDATE_INTERVALS_MS)
        self.case = Case(seed, traits | {load, total.type}, seconds, update_ms, polls)
        self.phase_ms = random.randrange(update_ms)
        count = random.choice((1, 1, 2, 3)) if is_faulty else 0
        if is_daily and not total.resets and random.random() < 0.7:
            count = 0  # The resets are the only fault.
        self.faults = draw_faults(random, self.polls, count, daily=is_daily)
        self.volumes = [self._volume(poll.true_ms) for poll in self.polls]
        self.rate = self._draw_rate()
        """The pulses in an hour at the highest flow."""
        self.margin = random.choice(_RATE_MARGINS) if random.random() < 0.5 else None
        self.resets = []

    def read(self):
        case, total = self.case, self.total
        self._read_truly()
        self._check_resets()
        for fault in self.faults:
            self._apply_fault(fault)
        if not total.resets:
            case.faults += [Fault(UNDECLARED_RESET, at) for at in self.resets]
        case.traits.update(fault.kind for fault in case.faults)
        named = {
            "net": total.net,
            "decimal rollover": total.rollover,
            "declared reset": total.resets and self.resets,
            "max_rate" if self.margin else "no max_rate": True,
        }
        case.traits.update(name for name, holds in named.items() if holds)
        return case

    def _volume(self, time_ms):
        """Return the volume that had passed when the meter last updated its total."""
        time_ms = min(time_ms, self.polls[-STILL_READINGS].true_ms)
        return self.load.volume(time_ms - (time_ms - self.phase_ms) % self.case.update_ms)

    def _since_midnight(self, at):
        time_ms = self.polls[at].true_ms
        return self._volume(time_ms - time_ms % DAY_MS), self.volumes[at]

    def _pulses(self, volume):
        return volume * self.rate // (FULL * HOUR_MS)

    def _draw_rate(self):
        """Return a random rate at which the wraps can still be counted."""
        total, volumes = self.total, self.volumes
        wrap_pulses = (total.wrap_counts or total.top) * total.pulses_per_count
        outage_share = 0.4 if total.net else 0.9
        limits = [
            (abs(after - before), wrap_pulses * (outage_share if poll.after_outage else 0.2))
            for (before, after), poll in zip(pairwise(volumes), self.polls[1:], strict=True)
        ]
        for fault in self.faults:
            during = volumes[max(fault.at - 1, 0) : fault.end + 1]
            limits.append((max(during) - min(during), wrap_pulses * 0.2))
        if self.is_daily:
            top = total.top * total.pulses_per_count * (0.95 if total.resets else 0.45)
            days = map(self._since_midnight, range(len(volumes)))
            limits.append((max(now - midnight for midnight, now in days), top))
        highest = min((most / volume for volume, most in limits if volume), default=math.inf)
        highest *= FULL * HOUR_MS
        rate = between(self.random, 0.05, 300_000) * 3600 / self.case.interval_seconds
        return max(int(rate if rate < highest else highest * between(self.random, 0.02, 1)), 1)

    def _described(self, total):
        """Return the configured total. The flow never exceeds its `max_rate`."""
        if not self.margin:
            return total
        highest = self.rate * total.count_parts / total.pulses_per_count / PARTS
        return replace(total, max_rate=float(f"{highest * self.margin * 1.00001:.6g}"))

    def _read_truly(self):
        case, random, total = self.case, self.random, self._described(self.total)
        changes = {fault.at: fault.kind for fault in self.faults if fault.kind in SWAPS + EDITS}
        has_serial = SWAPS[1] in changes.values()
        has_serial = SWAPS[0] not in changes.values() and (has_serial or random.random() < 0.1)
        serial = 1000 if has_serial else 0
        travel = self._pulses(max(self.volumes) - self.volumes[0])
        age, pulses = ("new", 0) if self.is_daily else draw_age(random, total, travel)
        case.traits.add(age)
        offset = pulses - self._pulses(self.volumes[0])
        true_quantity, last_parts, last_wraps = 0, None, None
        for at, poll in enumerate(self.polls):
            if self.is_daily:
                offset = -self._pulses(self._since_midnight(at)[0])
            passed = self._pulses(self.volumes[at])
            if kind := changes.get(at):
                total, pulses = change(random, kind, total, passed + offset, travel)
                total, offset, last_parts = self._described(total), pulses - passed, None
                serial += has_serial and kind in SWAPS
            raw, wraps = total.show(passed + offset)
            parts = total.parts(raw)
            if last_parts is not None:
                true_quantity += (
                    parts - last_parts + self._taken(at, wraps - last_wraps, parts, last_parts)
                )
            last_parts, last_wraps = parts, wraps
            case.readings.append(Reading(poll, total, str(serial or ""), raw, true_quantity))

    def _taken(self, at, wraps, parts, last_parts):
        """Return by how much a wrap or a reset has lowered the reading since the previous one."""
        total, taken = self.case.readings[-1].total, 0
        if wraps:
            self.case.traits.add("wrap")
            taken = wraps * total.wrap_counts * total.count_parts
        elif self.is_daily and parts < last_parts:  # A reset that leaves no fall cannot be seen.
            self.resets.append(at)
            taken = last_parts
        if wraps or total.resets:
            self.case.wrapped += taken
        return taken

    def _check_resets(self):
        """A reset must look neither like a glitch nor like a wrap in an outage."""
        raws = [reading.raw for reading in self.case.readings]
        for at in self.resets:
            first_count = next((raw for raw in raws[at:] if raw), 0)
            if (
                at > len(raws) - LAST_TRUE_READINGS
                or max(first_count, *raws[at : at + DISTANCE]) >= raws[at - 1]
                or any(f.at - DISTANCE < at < f.end + DISTANCE for f in self.faults)
                or (self.polls[at].after_outage and not self.total.resets)
            ):
                raise _Ambiguous
        if self.is_daily and not self.resets:
            raise _Ambiguous

    def _apply_fault(self, fault):
        readings = self.case.readings
        affected = readings[fault.at : fault.end]
        if fault.kind == WRONG_ORDER:
            order = "BADC" if self.total.bits == 16 else self.random.choice(("CDAB", "DCBA"))
            wrong = replace(affected[0].total, order=order)
            for reading in affected:
                reading.total = wrong
        if affected:
            raws = [each.raw for each in affected]
            values = false_values(self.random, fault, affected[0].total, raws)
            if values == raws and fault.kind != WRONG_ORDER:
                return
            for reading, value in zip(affected, values, strict=True):
                reading.raw, reading.is_true = value, False
        if fault.at == 0:
            self._begin_at(fault)
        elif fault.kind in SWAPS:
            before, after = readings[fault.at - 1 : fault.at + 1]
            self.case.traits.add("higher swap" if after.raw > before.raw else "lower swap")
            if after.serial == before.serial:
                self._check_unlike_wrap(before, after)
                fault = fault._replace(kind=SWAPS[0])
        self.case.faults.append(fault)

    def _begin_at(self, fault):
        """Start the true quantity at the first true reading."""
        readings = self.case.readings
        first = readings[fault.end]
        if fault.kind != WRONG_ORDER:
            self._check_unlike_wrap(readings[fault.end - 1], first)
        elif first.poll.wall_ms != first.poll.true_ms:
            raise _Ambiguous
        true_quantity, total = first.true_quantity, first.total
        for reading in readings:
            reading.true_quantity -= true_quantity
        during = self.volumes[: fault.end + 1]
        reach = self._pulses(max(during) - min(during)) / total.pulses_per_count + 1
        if (
            total.wrap_counts
            and not total.lowest + reach <= first.raw < total.top - total.net * reach
        ):
            raise _Ambiguous  # It may have wrapped before it was first read truly.

    def _check_unlike_wrap(self, before, after):
        total, step = after.total, after.raw - before.raw
        if not total.wrap_counts or (step >= 0 and not total.net):
            return
        reach = total.wrap_counts / 2
        if after.poll.after_outage:
            hours = (after.poll.true_ms - before.poll.true_ms) / HOUR_MS + 1
            rate = self.rate / total.pulses_per_count * max(self.margin or 0, 4)
            reach = max(reach, rate * hours)
        if total.wrap_counts - abs(step) <= reach:
            raise _Ambiguous
