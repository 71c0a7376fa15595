"""Decides which requests are served, and sets the headers that restrict the browser."""

import hashlib
import hmac
import ipaddress
import re
import socket
from urllib.parse import urlsplit

from flask import Request
from werkzeug.datastructures import WWWAuthenticate
from werkzeug.exceptions import Forbidden, MethodNotAllowed, MisdirectedRequest, Unauthorized

from historian.model.addresses import is_loopback
from historian.servers.web.options import Options

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+))(?::\d{1,5})?", re.ASCII)


def admit(request: Request, options: Options) -> None:
    """Raise an HTTP error if the request must be refused."""
    if not _is_own_host(request.headers.get("Host", ""), options):
        raise MisdirectedRequest(
            "This server does not answer to this name. Use the machine's address or host name."
        )
    if request.method not in ("GET", "HEAD"):
        raise MethodNotAllowed(["GET", "HEAD"], "This server only reads. Use GET.")
    fetch = request.headers.get
    if fetch("Sec-Fetch-Site") == "cross-site" and fetch("Sec-Fetch-Mode") != "navigate":
        raise Forbidden("Other sites may link to the live page, but not load from it.")
    if options.password and not _has_credentials(request, options):
        raise Unauthorized(
            "Give the username and password that are set under [web].",
            www_authenticate=WWWAuthenticate("basic", {"realm": "historian", "charset": "UTF-8"}),
        )


def _is_own_host(header: str, options: Options) -> bool:
    """Return whether a Host header names this machine.

    Another name could belong to a foreign web site that uses DNS rebinding to read the plant.
    """
    if not (found := _HOST.fullmatch(header.lower())):
        return False
    name = found[1] or found[2].removesuffix(".")
    if is_loopback(name):
        return True
    if not options.password:
        return False
    try:
        ipaddress.ip_address(name)
    except ValueError:
        machine = socket.gethostname().lower().partition(".")[0]
        configured = options.host.lower(), urlsplit(options.url).hostname
        return name in configured or name.partition(".")[0] == machine
    return True


def _has_credentials(request: Request, options: Options) -> bool:
    given = request.authorization
    if given is None or given.type != "basic":
        return False
    typed = f"{given.username}:{given.password}"
    wanted = f"{options.username}:{options.password.get_secret_value()}"
    return hmac.compare_digest(_digest(typed), _digest(wanted))


def _digest(text: str) -> bytes:
    """Hash the text, so that the time of a comparison does not reveal the password's length."""
    return hashlib.sha256(text.encode(errors="surrogatepass")).digest()
