import random
import struct
from math import nan

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from historian.store.codec import Float32Column, pack_columns, unpack_columns

KINDS = [
    st.floats(allow_nan=False),
    st.floats(allow_nan=False, width=32),
    st.integers(-(2**60), 2**60).map(float),
    st.integers(-5000, 5000).map(lambda count: count / 10),
    st.sampled_from([0.0, -0.0, 1.0, 0.125, 2.0**31, 1e-9]),
]


def bits(columns):
    return [struct.pack(f"<{len(column)}d", *column) for column in columns]


@settings(derandomize=True, deadline=None, database=None, max_examples=200)
@given(st.data(), st.integers(1, 70))
def test_every_bit_comes_back(data, length):
    kinds = data.draw(
        st.lists(st.sampled_from(KINDS + [kind | st.just(nan) for kind in KINDS]), max_size=3)
    )
    columns = [data.draw(st.lists(kind, min_size=length, max_size=length)) for kind in kinds]
    assert bits(unpack_columns(pack_columns(columns))) == bits(columns)


@settings(derandomize=True, deadline=None, database=None)
@given(st.lists(st.floats(allow_nan=False, width=32) | st.just(nan), min_size=1))
def test_a_column_that_comes_as_float32_is_packed_like_any_other(column):
    known = Float32Column(struct.pack(f"<{len(column)}f", *column))
    assert pack_columns([known]) == pack_columns([column])


@pytest.mark.parametrize("column", [[0, 1, 2], [2**31, -5], [1_766_000_000_000, 7], [3, 0.5]])
def test_whole_numbers_come_back(column):
    assert [list(each) for each in unpack_columns(pack_columns([column]))] == [column]


@pytest.mark.parametrize("odd", [0.1 + 0.2, 1e300, -0.0, 0.001, float("inf"), 2.0**40])
def test_one_odd_value_among_round_ones_is_not_rounded(odd):
    column = [53.5] * 1000
    column[501] = odd
    assert bits(unpack_columns(pack_columns([column]))) == bits([column])


@pytest.mark.parametrize(
    ("make", "bytes_each"),
    [
        (lambda chance, index: round(chance.gauss(53.4, 0.3), 1), 0.7),
        (lambda chance, index: (40_000_000 + 3 * index) / 100, 0.15),
        (lambda chance, index: chance.choice([0.0, 0.1, 0.2, nan]), 0.6),
        (lambda chance, index: 1 / 3, 0.15),
        (lambda chance, index: nan, 0.02),
    ],
    ids=["scaled integer", "total", "delta", "constant", "absent"],
)
def test_usual_columns_are_small(make, bytes_each):
    chance = random.Random(1)
    column = [make(chance, index) for index in range(2000)]
    assert len(pack_columns([column])) <= bytes_each * len(column)
