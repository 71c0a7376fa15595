"""What can happen to a reply. Each fault gives the bytes, pauses and acts that take its place."""

from collections.abc import Callable
from random import Random
from typing import NamedTuple

TIMEOUT_SECONDS = 0.1


class Case(NamedTuple):
    random: Random
    request: bytes
    reply: bytes
    foreign: bytes
    """A whole frame that fits, but for its unit or transaction id."""
    refusal: bytes
    """A gateway's exception 0B."""


class Fault(NamedTuple):
    weight: float
    where: tuple[str, ...]
    parts: Callable[[Case], list[bytes | float | str]]
    """A string names a method of the line."""


def _noise(case, most=12):
    return case.random.randbytes(case.random.randint(1, most))


def _cut(case):
    return case.reply[: case.random.randrange(1, len(case.reply))]


def _corrupted(case):
    """One byte, which every checksum is sure to notice."""
    frame = bytearray(case.reply)
    frame[case.random.randrange(len(frame))] ^= case.random.randint(1, 255)
    return [bytes(frame)]


def _late(case):
    return [case.random.uniform(1.0, 3.4) * TIMEOUT_SECONDS, case.reply]


def _bursts(case):
    begun = _cut(case)
    return [begun, 0.016, case.reply[len(begun) :]]


def _babble(case):
    return [part for _ in range(25) for part in (_noise(case, 60), 0.01)]


_SERIAL, _SOCKETS, _ALL = ("pty", "socket"), ("socket", "tcp"), ("pty", "socket", "tcp")

FAULTS = {
    "lost": Fault(3, _ALL, lambda case: []),
    "late": Fault(6, _ALL, _late),
    "doubled": Fault(30, _ALL, lambda c: [c.reply, c.random.uniform(0, 0.01), c.reply]),
    "cut": Fault(3, _ALL, lambda case: [_cut(case)]),
    "corrupted": Fault(4, _SERIAL, _corrupted),
    "foreign frame first": Fault(30, _ALL, lambda case: [case.foreign, case.reply]),
    "foreign frame, then late": Fault(2, _ALL, lambda case: [case.foreign, *_late(case)]),
    "echo": Fault(30, _SERIAL, lambda case: [case.request, case.reply]),
    "noise": Fault(30, _ALL, lambda case: [_noise(case), case.reply]),
    "bursts": Fault(30, _ALL, _bursts),
    "babble": Fault(0.3, _SERIAL, _babble),
    "gateway exception": Fault(0.5, _SOCKETS, lambda case: [case.refusal]),
    "unplugged": Fault(0.2, _ALL, lambda case: ["unplug"]),
    "closed before the reply": Fault(1, _SOCKETS, lambda case: ["hang_up"]),
    "closed within the reply": Fault(1, _SOCKETS, lambda case: [_cut(case), "hang_up"]),
    "closed after the reply": Fault(1, _SOCKETS, lambda case: [case.reply, "hang_up"]),
    "reset": Fault(1, _SOCKETS, lambda case: ["reset"]),
    "half-open": Fault(0.2, _SOCKETS, lambda case: ["go_mute"]),
}
