"""Each benchmark runs briefly, to show that it still works. Its figures are not checked."""

import math

import pytest

from benchmarks.__main__ import BENCHMARKS
from benchmarks.figures import Figure


@pytest.mark.slow
@pytest.mark.parametrize("name", BENCHMARKS)
def test_it_runs_and_yields_figures(name, tmp_path):
    figures = list(BENCHMARKS[name](tmp_path, True))
    assert figures
    assert all(0 <= figure.value < math.inf for figure in figures), figures


@pytest.mark.parametrize(
    ("target", "cells"),
    [
        ({"least": 2}, "≥ 2 s | met"),
        ({"least": 3}, "≥ 3 s | **missed**"),
        ({"most": 2}, "≤ 2 s | met"),
        ({"most": 0}, "≤ 0 s | **missed**"),
        ({}, " | "),
    ],
)
def test_a_row_says_whether_its_target_is_met(target, cells):
    row = Figure("Wait", 2, "{} s", "peer", **target).row(judged=True)
    assert row == f"| Wait | 2 s | peer | {cells} |"
