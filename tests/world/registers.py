"""Simulates a total as a meter holds it, and as a configuration describes it."""

import math
import struct
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

PARTS = 10**12
"""Quantities are whole numbers of these parts of a unit, so that they add up exactly."""
TYPES = (
    *("int16", "uint16", "int32", "uint32", "int48", "uint48", "int64", "uint64"),
    *("float32", "float64"),
)
SCALES = ("1", "1", "0.1", "0.1", "0.01", "0.001", "0.0001", "10", "1000", "0.25", "0.000277778")
ORDERS = ("ABCD", "CDAB", "BADC", "DCBA")
_FLOAT_CODES = {"float32": ">f", "float64": ">d"}
_LARGEST_FLOATS = {"float32": 10**9, "float64": 10**12}


@dataclass(frozen=True)
class Total:
    """The meter counts pulses. An integer holds one count for each; a float may hold fractions."""

    type: str
    scale: str
    pulses_per_count: int = 1
    rollover: int | None = None
    net: bool = False
    resets: bool = False
    max_rate: float | None = None
    address: int = 1
    register: int = 0
    order: str = "ABCD"

    @cached_property
    def is_float(self):
        return self.type in _FLOAT_CODES

    @cached_property
    def bits(self):
        return int(self.type[-2:])

    @cached_property
    def wrap_counts(self):
        """The counts from one wrap to the next, or None if it never wraps."""
        return self.rollover or (None if self.is_float else 1 << self.bits)

    @cached_property
    def lowest(self):
        return -self.wrap_counts // 2 if self.type.startswith("int") and not self.rollover else 0

    @cached_property
    def top(self):
        """The count at which it wraps, or the largest that such a meter reaches."""
        return self.lowest + self.wrap_counts if self.wrap_counts else _LARGEST_FLOATS[self.type]

    @cached_property
    def count_parts(self):
        return int(Fraction(self.scale) * PARTS)

    def show(self, pulses):
        """Return the raw value after this many pulses, and how often it has wrapped."""
        wraps = 0
        if self.wrap_counts:
            wraps, pulses = divmod(pulses - self.lowest, self.wrap_counts * self.pulses_per_count)
            pulses += self.lowest
        if not self.is_float:
            return pulses, wraps
        raw = self.decode(self.encode(pulses / self.pulses_per_count))
        return (0.0, wraps + 1) if raw == self.wrap_counts else (raw, wraps)

    def parts(self, raw):
        """Return the quantity that a raw value represents."""
        numerator, denominator = raw.as_integer_ratio()
        return numerator * self.count_parts // denominator

    def resolution(self, raw):
        """Return the distance in units between floats near `raw`. Integers are exact."""
        if not self.is_float:
            return 0.0
        return math.ulp(raw) * (1 << 29 if self.bits == 32 else 1) * float(self.scale)

    def encode(self, raw):
        if self.is_float:
            return struct.pack(_FLOAT_CODES[self.type], raw)
        return raw.to_bytes(self.bits // 8, signed=self.type.startswith("int"))

    def decode(self, data):
        if self.is_float:
            return struct.unpack(_FLOAT_CODES[self.type], data)[0]
        return int.from_bytes(data, signed=self.type.startswith("int"))

    def misread(self, raw, order):
        """Return the value that results if a meter sends ABCD and is read in another order."""
        data = self.encode(raw)
        words = [data[at : at + 2] for at in range(0, len(data), 2)]
        if order in ("CDAB", "DCBA"):
            words.reverse()
        if order in ("BADC", "DCBA"):
            words = [word[::-1] for word in words]
        return self.decode(b"".join(words))


def draw_total(random, *, net, resets):
    kind, scale = random.choice(TYPES), random.choice(SCALES)
    plain = Total(kind, scale)
    pulses_per_count = random.choice((1, 10, 100, 1000)) if plain.is_float else 1
    rollovers = [10**digits for digits in (4, 5, 6, 8, 9, 12) if 10**digits <= plain.top]
    rollover = random.choice(rollovers) if random.random() < 0.25 else None
    return Total(kind, scale, pulses_per_count, rollover, net, resets)


def between(random, low, high):
    """Return a random number, with every order of magnitude equally likely."""
    return math.exp(random.uniform(math.log(low), math.log(high)))


def draw_age(random, total, travel):
    """Return the kind of meter and its initial pulses. It will count about `travel` more."""
    top = total.top * total.pulses_per_count
    age = random.choice(("new", "used", "used", "old"))
    if age == "new":
        return age, random.choice((0, random.randrange(1000)))
    if age == "old" and total.wrap_counts:
        return age, top - 1 - random.randrange(min(max(travel, 1), top))
    if random.random() < 0.7:
        return "used", int(between(random, 1000, 0.9 * top))
    return "used", random.randrange(total.lowest, top * 9 // 10)
