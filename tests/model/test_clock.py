from itertools import count

import pytest

from historian.model.clock import Clock


@pytest.mark.parametrize("paused_at_call", range(4))
def test_a_pause_between_the_two_clocks_does_not_move_a_moment(paused_at_call):
    calls = count()

    def monotonic():
        return 10.0 if next(calls) < paused_at_call else 14.0

    assert Clock(lambda: 1000 + monotonic(), monotonic).ms_at(9.5) == 1_009_500
