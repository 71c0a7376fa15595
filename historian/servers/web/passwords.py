"""Checks passwords, and slows down a client that guesses.

Wrong passwords are counted by the client's address, so a guesser cannot lock out the users at
other addresses. The right password and the last few wrong ones are remembered as keyed digests. So
a program that repeats one costs no slow hash, and is not taken for a guesser.
"""

import hmac
import ipaddress
import logging
import math
import secrets
import threading
from collections import OrderedDict
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from typing import NamedTuple

from werkzeug.exceptions import ServiceUnavailable, TooManyRequests
from werkzeug.security import check_password_hash

from historian.model.text import printable
from historian.servers.web.options import User

log = logging.getLogger(__name__)


class Allowance(NamedTuple):
    at_once: int
    seconds_each: float


FOR_ONE_NAME = Allowance(5, 10.0)
FOR_ALL_NAMES = Allowance(30, 2.0)
WAITING_CHECKS = 8
MAX_RECORDS = 4096
_LOG_SECONDS = 3600.0


@dataclass
class _Record:
    """What is known about one address, or about one name at one address."""

    allowance: Allowance
    forgiven_at: float = -math.inf
    """The time at which no wrong password counts any more."""
    last_wrong: tuple[bytes, ...] = ()
    was_right: bool = False
    logged_at: float = -math.inf

    def wait_seconds(self, now: float) -> float:
        return self.forgiven_at - now - (self.allowance.at_once - 1) * self.allowance.seconds_each


class Passwords:
    """`waiting` lets other requests run while one waits for a hash."""

    def __init__(
        self,
        users: Mapping[str, User],
        monotonic: Callable[[], float],
        waiting: Callable[[], AbstractContextManager[None]],
    ) -> None:
        self._users, self._monotonic, self._waiting = users, monotonic, waiting
        self._key = secrets.token_bytes(32)
        self._right = {
            name: self._digest(user.secret) for name, user in users.items() if user.password
        }
        self._any_hash = next((user.secret for user in users.values() if user.password_hash), "")
        self._records: OrderedDict[tuple[str, bytes], _Record] = OrderedDict()
        self._lock = threading.Lock()
        # A thread of its own keeps the hashes out of the viewers' processor budget. It ends when
        # this object is released.
        self._hasher = ThreadPoolExecutor(1, "passwords")
        self._places = threading.Semaphore(WAITING_CHECKS)

    def is_right(self, address: str, name: str, password: str) -> bool:
        """Check a password. Raises an HTTP error if the client must wait before it tries again."""
        client = _client(address)
        if (known := self._recall(client, name, password)) is not None:
            return known
        if not self._places.acquire(blocking=False):
            raise ServiceUnavailable("The collector is busy with other sign-ins.", retry_after=1)
        try:
            with self._waiting():
                return self._hasher.submit(self._check, client, name, password).result()
        finally:
            self._places.release()

    def _recall(self, client: str, name: str, password: str) -> bool | None:
        """Return the answer if it needs no hash and does not count as a guess."""
        digest, now = self._digest(password), self._monotonic()
        with self._lock:
            one = self._records.get((client, self._digest(name))) or _Record(FOR_ONE_NAME)
            everyone = self._records.get((client, b"")) or _Record(FOR_ALL_NAMES)
            if digest in one.last_wrong:
                return False
            # A user who has signed in from here does not wait for guesses at other names.
            wait = max(one.wait_seconds(now), 0 if one.was_right else everyone.wait_seconds(now))
            if wait > 0:
                seconds = math.ceil(wait)
                message = f"Too many wrong passwords. Try again in {seconds} s."
                raise TooManyRequests(message, retry_after=seconds)
            if hmac.compare_digest(digest, self._right.get(name, b"")):
                self._record(client, name).was_right = True
                return True
        return None

    def _check(self, client: str, name: str, password: str) -> bool:
        """Runs for one request at a time, so that parallel guesses get no further than others."""
        if (known := self._recall(client, name, password)) is not None:
            return known
        user = self._users.get(name)
        own_hash = user.password_hash.get_secret_value() if user else ""
        # Every name takes the same time, so that the time does not tell which names exist.
        matches = self._any_hash and check_password_hash(own_hash or self._any_hash, password)
        with self._lock:
            if own_hash and matches:
                self._right[name] = self._digest(password)
                self._record(client, name).was_right = True
                return True
            self._count_wrong(client, name, password)
        return False

    def _count_wrong(self, client: str, name: str, password: str) -> None:
        one, everyone = self._record(client, name), self._record(client, None)
        one.last_wrong = (*one.last_wrong, self._digest(password))[-FOR_ONE_NAME.at_once :]
        now = self._monotonic()
        for record in (one, everyone):
            record.forgiven_at = max(record.forgiven_at, now) + record.allowance.seconds_each
        must_wait = max(one.wait_seconds(now), everyone.wait_seconds(now)) > 0
        if must_wait and now - everyone.logged_at > _LOG_SECONDS:
            everyone.logged_at = now
            # The name is left out, because people sometimes type a password in its place.
            log.warning("[web] slows down %s, which sent many wrong passwords.", printable(client))

    def _record(self, client: str, name: str | None) -> _Record:
        key = client, b"" if name is None else self._digest(name)
        allowance = FOR_ALL_NAMES if name is None else FOR_ONE_NAME
        record = self._records.setdefault(key, _Record(allowance))
        self._records.move_to_end(key)
        if len(self._records) > MAX_RECORDS:
            self._records.popitem(last=False)
        return record

    def _digest(self, text: str) -> bytes:
        return hmac.digest(self._key, text.encode(errors="surrogatepass"), "sha256")


def _client(address: str) -> str:
    """Return the address, or for IPv6 its /64 network, of which one machine can use any address."""
    with suppress(ValueError):
        parsed = ipaddress.IPv6Address(address)
        if not parsed.is_loopback:
            return str(parsed.ipv4_mapped or ipaddress.IPv6Network((int(parsed), 64), strict=False))
    return address[:64]
