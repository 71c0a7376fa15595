import logging
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext

import pytest
from werkzeug.exceptions import ServiceUnavailable, TooManyRequests

from historian.servers.web import passwords
from historian.servers.web.options import User

HASH = f"scrypt:32768:8:1${'s' * 16}${'0' * 128}"
USERS = {"anna": User(password_hash=HASH), "ben": User(password="plain")}
HERE, THERE = "192.0.2.1", "192.0.2.2"


@pytest.fixture
def hashed(monkeypatch):
    """The passwords that have cost a hash. The hash fits "right"."""
    asked = []
    monkeypatch.setattr(
        passwords, "check_password_hash", lambda _, text: asked.append(text) or text == "right"
    )
    return asked


@pytest.fixture
def now():
    return [0.0]


@pytest.fixture
def is_right(hashed, now):
    return passwords.Passwords(USERS, lambda: now[0], nullcontext).is_right


def test_a_repeated_password_costs_one_hash_and_is_no_guess(is_right, hashed):
    for _ in range(20):
        assert not is_right(HERE, "anna", "old")
        assert is_right(HERE, "anna", "right")
    assert hashed == ["old", "right"]


def test_every_name_costs_a_hash_and_no_other_secret_fits(is_right, hashed):
    wrong = [("ben", "right"), ("nobody", "right"), ("anna", HASH), ("anna", ""), ("", "")]
    assert not any(is_right(HERE, *each) for each in wrong)
    assert len(hashed) == len(wrong)


@pytest.mark.parametrize(
    ("guesser", "same"), [(HERE, f"::ffff:{HERE}"), ("2001:db8::1", "2001:db8::2")]
)
def test_a_guesser_waits_and_others_do_not(is_right, now, caplog, guesser, same):
    assert is_right(guesser, "anna", "right")
    for count in range(5):
        assert not is_right(guesser, "anna", f"guess {count}")
    with pytest.raises(TooManyRequests, match="in 10 s"):
        is_right(same, "anna", "right")
    assert is_right(THERE, "anna", "right")
    assert is_right(guesser, "ben", "plain")
    now[0] += 10
    assert not is_right(guesser, "anna", "one more")
    now[0] += 10
    assert is_right(guesser, "anna", "right")
    assert [each.levelno for each in caplog.records] == [logging.WARNING]
    assert "anna" not in caplog.text


def test_trying_many_names_does_not_lock_out_who_has_signed_in(is_right):
    assert is_right(HERE, "ben", "plain")
    for count in range(30):
        assert not is_right(HERE, f"name {count}", "guess")
    with pytest.raises(TooManyRequests, match="in 2 s"):
        is_right(HERE, "another", "guess")
    assert is_right(HERE, "ben", "plain")


def test_its_memory_is_bounded(is_right, monkeypatch):
    monkeypatch.setattr(passwords, "MAX_RECORDS", 10)
    for count in range(30):
        is_right(f"192.0.2.{count}", "anna", "guess")
    assert len(is_right.__self__._records) == 10


def test_parallel_guesses_get_no_further_and_leave_threads_for_viewers(hashed):
    arrived, go = threading.Semaphore(0), threading.Event()

    @contextmanager
    def waiting():
        arrived.release()
        go.wait(30)
        yield

    is_right = passwords.Passwords(USERS, lambda: 0.0, waiting).is_right
    with ThreadPoolExecutor(8) as pool:
        guesses = [pool.submit(is_right, HERE, "anna", str(count)) for count in range(8)]
        assert all(arrived.acquire(timeout=30) for _ in guesses)
        with pytest.raises(ServiceUnavailable):
            is_right(THERE, "anna", "right")
        assert is_right(THERE, "ben", "plain")
        go.set()
    assert len(hashed) == 5
    assert sum(isinstance(each.exception(), TooManyRequests) for each in guesses) == 3
