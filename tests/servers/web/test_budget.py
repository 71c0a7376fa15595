from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from werkzeug.exceptions import ServiceUnavailable, UnprocessableEntity

from historian.servers.web import budget


class Machine:
    """Time passes only by working and sleeping."""

    def __init__(self):
        self.worked = self.slept = 0.0
        self.budget = budget.Budget(self.now, lambda: self.worked, self.sleep)

    def now(self):
        return self.worked + self.slept

    def sleep(self, seconds):
        self.slept += seconds


def test_endless_work_gets_its_share_however_long_it_idled_before():
    machine = Machine()
    machine.sleep(1000)
    for _ in machine.budget.paced(range(100_000)):
        machine.worked += 0.001
    assert machine.worked / (machine.now() - 1000) == pytest.approx(budget.SHARE, rel=0.02)


def test_an_ordinary_request_hardly_waits():
    machine = Machine()
    for _ in machine.budget.paced(range(200)):
        machine.worked += 0.001
    assert machine.slept < 0.01


def test_the_thread_of_the_connections_does_not_wait_for_the_work_of_others():
    sleeps, worked = [], iter([2.0, 2.003])
    shared = budget.Budget(lambda: 0.0, lambda: next(worked), sleeps.append)
    shared.pace()
    shared.pace(own_only=True)
    assert sleeps == pytest.approx([10.0, 0.02])


def test_a_long_request_lets_another_take_its_turn():
    def other_request():
        with limits.turn():
            served.append("other")

    def sleep(seconds):
        if not served:
            served.append("long")
            with ThreadPoolExecutor() as pool:
                pool.submit(other_request).result()

    served, limits = [], budget.Budget(thread_seconds=lambda: 1.0, sleep=sleep)
    with limits.turn():
        limits.pace()
        assert served == ["long", "other"]


def test_a_read_that_takes_too_long_is_ended():
    machine = Machine()
    with machine.budget.history_slot() as throttle, pytest.raises(UnprocessableEntity):
        for _ in throttle(range(500)):
            machine.worked += 0.02


def test_stopping_ends_a_read():
    limits = Machine().budget
    with limits.history_slot() as throttle, pytest.raises(ServiceUnavailable):
        for _ in throttle(range(500)):
            limits.close()


def test_only_a_few_read_history_at_once():
    limits = budget.Budget()
    for _ in range(2):
        with ExitStack() as stack:
            for _ in range(budget.HISTORY_REQUESTS):
                stack.enter_context(limits.history_slot())
            with pytest.raises(ServiceUnavailable):
                stack.enter_context(limits.history_slot())
