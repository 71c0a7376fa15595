"""Generates the faults in a meter's readings, and chooses when they occur."""

from dataclasses import replace
from typing import NamedTuple

from tests.world.hosts import LAST_TRUE_READINGS
from tests.world.registers import ORDERS, SCALES, between, draw_age

GLITCHES = ("zero", "all bits set", "garbage", "slightly wrong")
SWAPS = ("swap", "swap with serial number")
EDITS = ("edit of register", "edit of address", "edit of order", "edit of scale")
WRONG_ORDER = "wrong order"
"""The first readings are taken in the wrong byte order, until an edit corrects it."""
UNDECLARED_RESET = "undeclared reset"
DISTANCE = 5
"""The least number of true readings between two faults."""


class Fault(NamedTuple):
    kind: str
    at: int
    """The number of the first reading that it affects."""
    length: int = 0
    """How many readings are false."""

    @property
    def end(self):
        return self.at + self.length


def draw_faults(random, polls, count, *, daily):
    """Return up to `count` faults among answered polls. A daily total only gets glitches.

    A glitch is a short series of false readings. A swap is a replacement of the meter, and an edit
    is a change of the configuration.
    """
    faults, room = [], len(polls) - LAST_TRUE_READINGS
    if count and not daily and random.random() < 0.06:
        faults.append(Fault(WRONG_ORDER, 0, random.randint(2, 20)))
        count -= 1
    only_glitches = daily or bool(faults)
    outages = [at for at, poll in enumerate(polls) if poll.after_outage]
    for _ in range(count):
        kind = random.choice(GLITCHES if only_glitches else 2 * GLITCHES + 2 * SWAPS + EDITS)
        at, length = random.randrange(1, room), 0
        if outages and random.random() < 0.3:
            at = random.choice(outages)
        if kind in GLITCHES:
            length = random.choice((1, 1, 2, 3, int(between(random, 4, 60))))
        if kind == "zero" and not daily and random.random() < 0.1:
            at = 0  # The meter is still starting when it is first read.
        new = Fault(kind, at, length)
        is_apart = all(new.at >= f.end + DISTANCE or f.at >= new.end + DISTANCE for f in faults)
        if is_apart and new.end <= room:
            faults.append(new)
    return sorted(faults, key=lambda fault: fault.at)


def false_values(random, fault, total, raws):
    """Return the values that are read instead of the true `raws`."""
    size = total.bits // 8
    if fault.kind == "zero":
        return [total.decode(bytes(size))] * len(raws)
    if fault.kind == "all bits set":
        return [total.decode(b"\xff" * size)] * len(raws)
    if fault.kind == WRONG_ORDER:
        return [total.misread(raw, total.order) for raw in raws]
    if fault.kind == "garbage":
        values = [total.decode(random.randbytes(size)) for _ in raws]
        return random.choice((values, values[:1] * len(raws)))
    error = random.choice((1, -1)) * int(between(random, 1, 300))
    return [total.show(int(raw * total.pulses_per_count) + error)[0] for raw in raws]


def change(random, kind, total, pulses, travel):
    """Return the description of the total after a swap or an edit, and its pulses then."""
    if kind == "edit of scale":
        return replace(total, scale=random.choice([s for s in SCALES if s != total.scale])), pulses
    if kind == "edit of register":
        total = replace(total, register=total.register + 4)
    elif kind == "edit of address":
        total = replace(total, address=total.address + 1)
    elif kind == "edit of order":  # A new meter sends its bytes in another order.
        total = replace(total, order=random.choice([o for o in ORDERS if o != total.order]))
    if random.random() < 0.3:
        return total, abs(pulses + random.choice((1, -1)) * int(between(random, 10, 100_000)))
    return total, draw_age(random, total, travel)[1]
