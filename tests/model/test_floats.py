from math import inf

import pytest
from hypothesis import given
from hypothesis import strategies as st

from historian.model.floats import as_float32, shortest_float32


@pytest.mark.parametrize("decimal", [0.1, -230.4, 40482.83, 1e-7, 16777216.0, 3.4028235e38])
def test_a_float32_gets_its_shortest_decimal(decimal):
    assert shortest_float32(as_float32(decimal)) == decimal


@given(st.floats(width=32, allow_nan=False))
def test_the_shortest_decimal_means_the_same_float32(number):
    assert as_float32(shortest_float32(number)) == number


@pytest.mark.parametrize("number", [0.1 + 0.2, 1e300, inf])
def test_other_numbers_are_unchanged(number):
    assert shortest_float32(number) == number
