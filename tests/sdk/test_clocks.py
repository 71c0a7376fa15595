from zoneinfo import ZoneInfo

import pytest

from historian.sdk import clock_offset

BERLIN = ZoneInfo("Europe/Berlin")
FIRST_HALF_PAST_TWO = 1_729_989_000  # 2024-10-27 00:30 UTC


@pytest.mark.parametrize("now", [FIRST_HALF_PAST_TWO, FIRST_HALF_PAST_TWO + 3600])
def test_a_clock_is_not_an_hour_off_in_the_hour_that_comes_twice(now):
    assert clock_offset((2024, 10, 27, 2, 30, 5), BERLIN, now) == 5


def test_a_date_that_does_not_exist_has_no_offset():
    assert clock_offset((2024, 2, 30, 0, 0, 0), BERLIN, FIRST_HALF_PAST_TWO) is None
