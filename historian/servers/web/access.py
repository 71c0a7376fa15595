"""Decides which requests are served, and sets the headers that restrict the browser."""

import hashlib
import hmac
import ipaddress
import re
import socket
from urllib.parse import urlsplit

from flask import Request, g
from werkzeug.datastructures import WWWAuthenticate
from werkzeug.exceptions import Forbidden, MethodNotAllowed, MisdirectedRequest, Unauthorized

from historian.model.addresses import is_loopback
from historian.servers.web.options import Options, Right, User

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+))(?::\d{1,5})?", re.ASCII)


def admit(request: Request, options: Options) -> None:
    """Raise an HTTP error if the request must be refused."""
    if not _is_own_host(request.headers.get("Host", ""), options):
        raise MisdirectedRequest(
            "This server does not answer to this name. Use the machine's address or host name."
        )
    if request.method not in ("GET", "HEAD") and not options.users:
        raise MethodNotAllowed(["GET", "HEAD"], "This server only reads. Use GET.")
    fetch = request.headers.get
    if fetch("Sec-Fetch-Site") == "cross-site" and fetch("Sec-Fetch-Mode") != "navigate":
        raise Forbidden("Other sites may link to the live page, but not load from it.")
    own = f"{request.scheme}://{request.host}"
    if request.method == "POST" and fetch("Origin", own) != own:
        raise Forbidden("This request comes from a page of another site.")
    for name, user in options.everyone.items():
        if _has_credentials(request, name, user):
            g.user, g.rights = name, user.may
    if options.everyone and not user_name():
        raise Unauthorized(
            "Give the username and password that are set under [web].",
            www_authenticate=WWWAuthenticate("basic", {"realm": "historian", "charset": "UTF-8"}),
        )


def user_name() -> str:
    """Return the name of the user who makes this request, or "" if the server has no users."""
    name: str = g.get("user", "")
    return name


def may(right: Right) -> bool:
    """Return whether this request may take an action. `shelve` includes unshelving."""
    return right in g.get("rights", ())


def actor_who_may(right: Right) -> str:
    """Return the name for the event log, or raise the HTTP error that refuses the action."""
    if not may(right):
        raise Forbidden(f'This action needs a user with "{right}" in `may`, under [web.users].')
    return user_name()


def _is_own_host(header: str, options: Options) -> bool:
    """Return whether a Host header names this machine.

    Another name could belong to a foreign web site that uses DNS rebinding to read the plant.
    """
    if not (found := _HOST.fullmatch(header.lower())):
        return False
    name = found[1] or found[2].removesuffix(".")
    if is_loopback(name):
        return True
    if not options.everyone:
        return False
    try:
        ipaddress.ip_address(name)
    except ValueError:
        machine = socket.gethostname().lower().partition(".")[0]
        configured = options.host.lower(), urlsplit(options.url).hostname
        return name in configured or name.partition(".")[0] == machine
    return True


def _has_credentials(request: Request, name: str, user: User) -> bool:
    given = request.authorization
    if given is None or given.type != "basic":
        return False
    typed = f"{given.username}:{given.password}"
    wanted = f"{name}:{user.password.get_secret_value()}"
    return bool(user.password) and hmac.compare_digest(_digest(typed), _digest(wanted))


def _digest(text: str) -> bytes:
    """Hash the text, so that the time of a comparison does not reveal the password's length."""
    return hashlib.sha256(text.encode(errors="surrogatepass")).digest()
