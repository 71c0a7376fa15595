"""Tests how the inbox measures the time that messages wait for the disk."""

import pytest

from historian.collector.inbox import Inbox
from historian.model.clock import Clock
from tests.support.records import event


@pytest.fixture
def now():
    return [100.0]


@pytest.fixture
def inbox(now):
    return Inbox(Clock(monotonic=lambda: now[0]))


def pass_through(inbox, now, seconds, wrote=True):
    inbox.put(event(1))
    inbox.take()
    inbox.begin_commit()
    now[0] += seconds
    inbox.stored(wrote=wrote)


def test_the_longest_wait_is_from_the_oldest_message_to_its_commit_and_is_reported_once(inbox, now):
    inbox.put(event(0))
    now[0] += 3
    pass_through(inbox, now, 2)
    pass_through(inbox, now, 0.25)

    assert [inbox.longest_wait_seconds(), inbox.longest_wait_seconds()] == [5, 0.25]


def test_a_slow_disk_stays_slow_between_polls_that_are_far_apart(inbox, now):
    pass_through(inbox, now, 1)
    for _ in range(3):
        pass_through(inbox, now, 0.125, wrote=False)
        assert inbox.longest_wait_seconds() == 1


def test_an_unfinished_wait_counts_whether_or_not_the_message_was_taken(inbox, now):
    inbox.put(event(1))
    now[0] += 1
    assert inbox.longest_wait_seconds() == 1
    inbox.take()
    now[0] += 1
    inbox.put(event(2))
    inbox.take()
    assert inbox.longest_wait_seconds() == 2


def test_a_commit_does_not_end_the_wait_of_messages_that_arrived_during_it(inbox, now):
    inbox.begin_commit()
    inbox.put(event(1))
    inbox.take()
    now[0] += 1
    inbox.stored(wrote=True)
    now[0] += 1
    assert inbox.longest_wait_seconds() == 2
