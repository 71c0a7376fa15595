"""Compares the billed totals of simulated meters with their true consumption."""

import re
import subprocess
import sys
from functools import cache

import pytest

from tests.support.releases import FIRST_RELEASE, ROOT, has_commit, run_release
from tests.world.faults import EDITS, GLITCHES, SWAPS, UNDECLARED_RESET, WRONG_ORDER
from tests.world.feeding import RECONCILES, can_be_imported
from tests.world.hosts import HOUR_MS, LAST_TRUE_READINGS, WRONG_CLOCKS
from tests.world.loads import LOADS
from tests.world.meters import UPDATE_INTERVALS_MS, make_case
from tests.world.registers import PARTS, TYPES
from tests.world.running import run_cases

CASES = 300


@cache
def cases():
    return [make_case(seed) for seed in range(CASES)]


@pytest.mark.parametrize(
    "first", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(50, CASES, 50))]
)
def test_every_case_passes(first):
    """`python -m tests.world --show SEED` prints a case that fails."""
    assert RECONCILES
    runs = run_cases(range(first, first + 50))
    assert [(seed, way, verdict.failures) for seed, way, verdict in runs if verdict.failures] == []


def test_a_64_bit_total_that_wraps_and_wraps_back_has_nothing_excluded():
    runs = run_cases([6350, 13009, 13599, 16355, 72642])
    assert [(seed, way, verdict.failures) for seed, way, verdict in runs if verdict.failures] == []


def test_the_cases_have_every_kind_of_meter_and_fault():
    assert set().union(*(case.traits for case in cases())) == {
        *TYPES,
        *LOADS,
        *("new", "used", "old", "net", "decimal rollover", "max_rate", "no max_rate"),
        *("wrap", "declared reset", UNDECLARED_RESET, "outage", "restart", *WRONG_CLOCKS),
        *(*GLITCHES, *SWAPS, "higher swap", "lower swap", *EDITS, WRONG_ORDER),
    }
    assert {case.update_ms for case in cases()} == set(UPDATE_INTERVALS_MS)
    assert {case.interval_seconds for case in cases()} >= {1, 60, 3600}
    assert 0.4 < sum(not case.faults for case in cases()) / CASES < 0.6
    assert sum(map(can_be_imported, cases())) > CASES / 2


def test_a_seed_always_gives_the_same_case():
    assert [repr(make_case(seed).readings) for seed in range(5)] == [
        repr(case.readings) for case in cases()[:5]
    ]


def test_a_case_ends_with_true_readings_and_a_correct_clock():
    for case in cases():
        for reading in case.readings[-LAST_TRUE_READINGS:]:
            assert reading.is_true and reading.poll.wall_ms == reading.poll.true_ms


def test_true_readings_add_up_to_the_true_quantity_and_stay_below_max_rate():
    for case in (each for each in cases() if not each.faults):
        assert case.counted == case.true_quantity
        total = case.readings[0].total
        hours = (case.polls[-1].true_ms - case.polls[0].true_ms + case.update_ms) / HOUR_MS
        rounding = float(total.scale) + total.resolution(max(abs(r.raw) for r in case.readings))
        assert (
            not total.max_rate
            or abs(case.true_quantity) / PARTS <= total.max_rate * hours + rounding
        )


def test_the_meters_and_the_checks_import_nothing_of_the_historian():
    code = "import sys, tests.world.meters, tests.world.checks; print('historian' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True) == "False\n"


@pytest.mark.slow
def test_the_first_release_bills_true_meters_wrongly():
    if not has_commit(FIRST_RELEASE):
        pytest.skip("This copy has no git history that reaches release 0.1.0.")
    finished = run_release(
        FIRST_RELEASE, ["-m", "tests.world", "--cases=100"], capture_output=True, text=True
    )
    assert finished.returncode == 1, finished.stderr
    for check in ("wrong bill", "outside the span"):
        assert re.search(rf"^  {check} +[1-9]", finished.stdout, re.MULTILINE), finished.stdout
    assert "\n  error " not in finished.stdout
