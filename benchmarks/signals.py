"""Generates the process data of every benchmark. The seeds are fixed, so sizes are repeatable."""

import random
import struct
from math import sin, tau

FLOATS = 30
USUAL_NOISE = 0.005


def readings(device, polls, noise=USUAL_NOISE, floats=FLOATS, every_seconds=1):
    """Generate rows of float32 values in which all 24 bits of the mantissa vary.

    A point has a level between 1 and 1,000, swings by 10 % of it with a period of one to six
    hours, and carries white Gaussian noise whose standard deviation is `noise` times the level.
    """
    chance = random.Random(device)
    gauss, row = chance.gauss, struct.Struct(f"{floats}f")
    points = [
        (10 ** chance.uniform(0, 3), tau / chance.uniform(3600, 21600), chance.uniform(0, tau))
        for _ in range(floats)
    ]
    for seconds in range(0, polls * every_seconds, every_seconds):
        values = [
            level * gauss(1 + 0.1 * sin(seconds * speed + phase), noise)
            for level, speed, phase in points
        ]
        yield list(row.unpack(row.pack(*values)))
