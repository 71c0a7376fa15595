"""Simulates the host that polls a meter: its polls, its downtime and its clocks."""

from dataclasses import dataclass

from tests.world.registers import between

HOUR_MS = 3_600_000
DAY_MS = 24 * HOUR_MS
LAST_TRUE_READINGS = 15
"""Every case ends with this many true readings, taken by a correct clock."""
WRONG_CLOCKS = ("clock in 1970", "clock from a saved time", "clock ahead")
_INTERVALS_SECONDS = (1, 1, 2, 5, 10, 10, 30, 60, 60, 300, 900, 900, 3600)
_MIDNIGHTS_MS = [1_704_067_200_000 + day * DAY_MS for day in (31, 60, 69, 91, 130, 201, 305, 366)]
"""Days of 2024 and New Year's Day, of which most begin a month."""


@dataclass(slots=True)
class Poll:
    true_ms: int
    answered: bool = True
    after_outage: bool = False
    """The device or the host was off since the last answer."""
    restart: str = ""
    """What was restarted before this poll: "collector" or "host"."""
    commit: bool = False
    """Whether the collector commits after it."""
    wall_ms: int = 0
    monotonic: float = 0.0


def draw_polls(random, traits):
    """Return the configured interval in seconds, and the polls. They include a midnight."""
    seconds, count = random.choice(_INTERVALS_SECONDS), int(between(random, 60, 400))
    spread = random.choice((0.002, 0.05, 0.5))
    breaks = {
        random.randrange(1, count - LAST_TRUE_READINGS): random.choice(kinds)
        for kinds in (["outage"], ["outage"], ["collector", "host"], ["host"], ["host"])
        if random.random() < 0.2
    }
    polls, now_ms = [], 0
    for number in range(count):
        now_ms += int(1000 * seconds * random.uniform(1 - spread, 1 + spread))
        kind = breaks.get(number, "")
        if kind:
            off_ms = int(between(random, 2000, random.choice((3 * HOUR_MS, 3 * DAY_MS))))
            if kind == "outage":  # A few failed polls represent all of them.
                off_ms += 3000 * seconds
                polls += [Poll(now_ms + off_ms * each // 3, answered=False) for each in range(3)]
            now_ms += off_ms
            traits.add("outage" if kind == "outage" else "restart")
        restart = "" if kind == "outage" else kind
        polls.append(Poll(now_ms, True, bool(kind), restart, random.random() < 0.01))
    at = random.randrange(1, len(polls) - LAST_TRUE_READINGS)
    midnight_ms = random.randint(polls[at - 1].true_ms, polls[at].true_ms)
    shift_ms = random.choice(_MIDNIGHTS_MS) - midnight_ms
    for poll in polls:
        poll.true_ms += shift_ms
    _read_clocks(random, polls, traits)
    return seconds, polls


def _read_clocks(random, polls, traits):
    booted_ms = polls[0].true_ms - random.randrange(1000, DAY_MS)
    error_ms = corrected_ms = 0
    for at, poll in enumerate(polls):
        if poll.restart == "host" or (at == 0 and random.random() < 0.15):
            down_ms = polls[at - 1].true_ms if at else booted_ms
            booted_ms = poll.true_ms - random.randint(1000, min(poll.true_ms - down_ms, 60_000))
            # The correction comes before the next restart. Otherwise nobody could know the error.
            end = next((n for n in range(at + 1, len(polls)) if polls[n].restart), len(polls))
            latest_ms = polls[min(end - 1, len(polls) - LAST_TRUE_READINGS)].true_ms
            if latest_ms > poll.true_ms and random.random() < 0.7:
                kind = random.choice(WRONG_CLOCKS)
                traits.add(kind)
                error_ms = _time_at_boot(random, kind, down_ms, booted_ms) - booted_ms
                wait_ms = int(between(random, 1000, 12 * HOUR_MS))
                corrected_ms = min(poll.true_ms + wait_ms, latest_ms)
        poll.wall_ms = poll.true_ms + (error_ms if poll.true_ms < corrected_ms else 0)
        poll.monotonic = (poll.true_ms - booted_ms) / 1000


def _time_at_boot(random, kind, down_ms, booted_ms):
    if kind == "clock in 1970":
        return 0
    if kind == "clock from a saved time":
        return down_ms - random.choice((0, random.randrange(HOUR_MS)))
    return booted_ms + int(between(random, 60_000, 1000 * DAY_MS))
