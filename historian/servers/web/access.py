"""Who may ask, and what a browser may do with the answer."""

import hashlib
import hmac
import ipaddress
import re
import socket

from flask import Request
from werkzeug.datastructures import WWWAuthenticate
from werkzeug.exceptions import Forbidden, MethodNotAllowed, MisdirectedRequest, Unauthorized

from historian.config.addresses import is_loopback
from historian.config.model import ListenerConfig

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


def admit(request: Request, config: ListenerConfig) -> None:
    """Raise the refusal, if there is one."""
    if not _is_ours(request.headers.get("Host", ""), config):
        raise MisdirectedRequest(
            "The live page does not answer to this name. Use the machine's address or host name."
        )
    if request.method not in ("GET", "HEAD"):
        raise MethodNotAllowed(["GET", "HEAD"], "The live page only reads.")
    fetch = request.headers.get
    if fetch("Sec-Fetch-Site") == "cross-site" and fetch("Sec-Fetch-Mode") != "navigate":
        raise Forbidden("Other sites may link to the live page, but not load from it.")
    if config.password and not _has_credentials(request, config):
        raise Unauthorized(
            "Give the username and password that are set under [web].",
            www_authenticate=WWWAuthenticate("basic", {"realm": "historian", "charset": "UTF-8"}),
        )


def _is_ours(header: str, config: ListenerConfig) -> bool:
    """Any other name could be a foreign site's, pointed here so as to read the plant."""
    if not (found := _HOST.fullmatch(header.lower())):
        return False
    name = found[1] or found[2].removesuffix(".")
    if is_loopback(name):
        return True
    if not config.password:
        return False
    try:
        ipaddress.ip_address(name)
    except ValueError:
        machine = socket.gethostname().lower().partition(".")[0]
        return name == config.host.lower() or name.partition(".")[0] == machine
    return True


def _has_credentials(request: Request, config: ListenerConfig) -> bool:
    given = request.authorization
    if given is None or given.type != "basic":
        return False
    typed, wanted = f"{given.username}:{given.password}", f"{config.username}:{config.password}"
    return hmac.compare_digest(_digest(typed), _digest(wanted))


def _digest(text: str) -> bytes:
    """Of one length, so that comparing does not betray the password's."""
    return hashlib.sha256(text.encode(errors="surrogatepass")).digest()
