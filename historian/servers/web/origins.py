"""Tells where a request comes from: which name it uses, which page made it, and by which way."""

import ipaddress
import re
import socket
from urllib.parse import urlsplit

from flask import Request

from historian.model.addresses import is_loopback
from historian.servers.web.options import Options

_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+))(?::\d{1,5})?", re.ASCII)
_PROXY_HEADERS = ("forwarded", "x-forwarded-", "x-real-ip", "via")


def names_loopback(request: Request) -> bool:
    return is_loopback(_host_name(request.headers.get("Host", "")))


def has_own_host(request: Request, options: Options) -> bool:
    """Return whether the Host header names this machine.

    Another name could belong to a foreign web site that uses DNS rebinding to read the plant.
    """
    if names_loopback(request):
        return True
    name = _host_name(request.headers.get("Host", ""))
    if not (name and options.everyone):
        return False
    try:
        ipaddress.ip_address(name)
    except ValueError:
        machine = socket.gethostname().lower().partition(".")[0]
        configured = options.host.lower(), urlsplit(options.url).hostname
        return name in configured or name.partition(".")[0] == machine
    return True


def is_from_other_origin(request: Request, options: Options) -> bool:
    """Return whether a page of another origin made the request, other than by a link.

    Browsers send Sec-Fetch-Site only with TLS and on loopback. Elsewhere, Origin decides. Programs
    send neither.
    """
    header = request.headers.get
    site, origin = header("Sec-Fetch-Site"), header("Origin")
    if site == "same-origin":
        return False
    if site not in (None, "none"):
        return request.method not in ("GET", "HEAD") or header("Sec-Fetch-Mode") != "navigate"
    # A browser names the origin when it loads a script, and a proxy may have changed Host.
    if origin is None or request.endpoint == "static":
        return False
    configured = re.sub(r"^(http:.*):80$|^(https:.*):443$", r"\1\2", options.url)
    own = f"{request.scheme}://{request.host}", configured
    return origin.lower() not in [each.lower() for each in own if each]


def is_private(request: Request) -> bool:
    """Return whether the request came with TLS, or did not leave this machine.

    A proxy on this machine also connects from loopback, so any sign of one counts against it.
    """
    if request.is_secure:
        return True
    if any(name.lower().startswith(_PROXY_HEADERS) for name, _ in request.headers):
        return False
    pages = [each for each in (request.origin, request.referrer) if each and each != "null"]
    hosts = [request.host, *(each.partition("://")[2].partition("/")[0] for each in pages)]
    return all(map(is_loopback, [request.remote_addr or "", *map(_host_name, hosts)]))


def _host_name(host_and_port: str) -> str:
    found = _HOST.fullmatch(host_and_port.lower())
    return (found[1] or found[2].removesuffix(".")) if found else ""
