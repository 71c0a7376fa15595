"""A FLOWSIC600 on the bench."""

from historian_adapters.flowsic600 import Flowsic600
from historian_adapters.flowsic600.simulator import Flowsic600Simulator

from historian.testing import Bench

EARLY = 1_735_700_000
"""A time at which no counter has wrapped yet, in any unit."""


def sound_meter(**traits):
    return Flowsic600Simulator(**{"fault": None} | traits)


def bench_for(meter, now=1_772_452_800, **options):
    """By default it is noon, UTC, on 2 March 2026."""
    return Bench(Flowsic600, meter, {"dialect": meter.dialect} | options, now=now)


def frozen(meter, **options):
    """A bench on which the process stands still."""
    bench = bench_for(meter, **options)
    now = bench.now()
    meter.clock = lambda: now
    return bench


def values(samples):
    return {name: sample.value for name, sample in samples.items()}


def reasons(samples):
    return {name: sample.reason for name, sample in samples.items() if sample.reason}
