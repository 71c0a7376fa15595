"""Keeps the sessions of the people who have signed in.

Flask's signed cookie holds only the id of a session. The list of open sessions is in a private
file, so that they survive a restart, and a copy of the cookie is useless once one has ended.
"""

import hmac
import logging
import secrets
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from flask import Flask, request, session
from flask.sessions import SecureCookieSessionInterface
from pydantic import TypeAdapter

from historian.host import make_folders, replace_private
from historian.servers.web.options import User

log = logging.getLogger(__name__)

LIFETIME_DAYS = 30
MAX_PER_USER = 50


class _Session(NamedTuple):
    user: str
    password_digest: str
    until_ms: int


_FILE = TypeAdapter(tuple[str, dict[str, _Session]])


class Sessions(SecureCookieSessionInterface):
    """It needs no lock, because only one request runs at a time."""

    def __init__(self, path: Path, users: Mapping[str, User], now_ms: Callable[[], int]) -> None:
        self._path, self._users, self._now_ms = path, users, now_ms
        try:
            self._key, saved = _FILE.validate_json(path.read_bytes())
        except (OSError, ValueError):
            self._key, saved = secrets.token_hex(32), {}
        self._open = {
            id: each
            for id, each in saved.items()
            if each.user in users and each.password_digest == self._password_digest(each.user)
        }
        if self._open != saved:
            self._save()

    def install(self, app: Flask) -> None:
        app.session_interface, app.secret_key = self, self._key
        app.config.update(
            PERMANENT_SESSION_LIFETIME=LIFETIME_DAYS * 86_400,
            SESSION_REFRESH_EACH_REQUEST=False,
            SESSION_COOKIE_SAMESITE="Lax",  # With Strict, a link in an e-mail would need a sign-in.
        )

    def get_cookie_name(self, app: Flask) -> str:
        """Each collector has its own name, because all ports of a host share their cookies."""
        prefix = "__Host-" if request.is_secure else ""
        return f"{prefix}historian-{self._digest(f'cookie {self._path.absolute()}')[:8]}"

    def get_cookie_secure(self, app: Flask) -> bool:
        return request.is_secure

    def user(self) -> str:
        """Return the name of the user whose session the current request has, or ""."""
        found = self._open.get(session.get("id", ""))
        return found.user if found and self._now_ms() < found.until_ms else ""

    def begin(self, user: str) -> None:
        self._open.pop(session.get("id", ""), None)
        session.permanent, session["id"] = True, secrets.token_urlsafe(24)
        until_ms = self._now_ms() + LIFETIME_DAYS * 86_400_000
        self._open[session["id"]] = _Session(user, self._password_digest(user), until_ms)
        for id in [id for id, each in self._open.items() if each.user == user][:-MAX_PER_USER]:
            del self._open[id]
        self._save()

    def end(self) -> None:
        if self._open.pop(session.get("id", ""), None):
            self._save()
        session.clear()

    def _save(self) -> None:
        """A full disk must not keep people from the page that tells them about it."""
        try:
            make_folders(self._path.parent)
            replace_private(self._path, _FILE.dump_json((self._key, self._open)), 0o600)
        except OSError as error:
            log.warning("[web] cannot save its sessions, so a restart ends them: %s", error)
            with suppress(OSError):
                self._path.unlink()

    def _password_digest(self, user: str) -> str:
        return self._digest(f"password {user}:{self._users[user].secret}")

    def _digest(self, text: str) -> str:
        return hmac.digest(self._key.encode(), text.encode(errors="surrogatepass"), "sha256").hex()
