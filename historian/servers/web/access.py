"""Decides which requests are served and who may act, and sets headers that restrict browsers."""

from dataclasses import dataclass
from typing import NoReturn

from flask import Flask, abort, current_app, g, redirect, request, url_for
from werkzeug.datastructures import WWWAuthenticate
from werkzeug.exceptions import (
    BadRequest,
    Forbidden,
    MethodNotAllowed,
    MisdirectedRequest,
    Unauthorized,
)
from werkzeug.local import LocalProxy

from historian.model.addresses import is_loopback
from historian.servers.web import origins
from historian.servers.web.options import Options, Right, User
from historian.servers.web.passwords import Passwords
from historian.servers.web.sessions import Sessions
from historian.servers.web.state import WebState

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",  # With no-referrer, a form is sent with `Origin: null`.
    "X-Content-Type-Options": "nosniff",
}
_OPEN_PATHS = {"/ui/sign-in", "/ui/sign-out"}
_OPEN_PATHS |= {f"/static/{name}" for name in ("page.css", "sign-in.css", "icon.svg")}
_ACTIONS: dict[Right, str] = {
    "ack": "acknowledge alarms",
    "shelve": "shelve or unshelve alarms",
    "enter": "enter values",
}


@dataclass(frozen=True)
class Guard:
    options: Options
    users: dict[str, User]
    passwords: Passwords
    sessions: Sessions
    admits_visitors: bool
    """Whether this machine may look without a sign-in, although there are users."""


def install(app: Flask, state: WebState, options: Options) -> None:
    """Check every request to `app`, and tell its templates who asks."""
    users, plant = options.everyone, state.plant
    sessions = Sessions(plant.site.folder / "web" / "sessions.json", users, plant.clock.now_ms)
    passwords = Passwords(users, plant.clock.monotonic, state.budget.waiting)
    admits_visitors = plant.is_demo and is_loopback(options.host)
    app.extensions["guard"] = guard = Guard(options, users, passwords, sessions, admits_visitors)
    sessions.install(app)
    app.before_request(_admit)
    app.jinja_env.globals.update(user=LocalProxy(user_name), may=may, guard=guard)


def current_guard() -> Guard:
    guard: Guard = current_app.extensions["guard"]
    return guard


def user_name() -> str:
    """Return the name of the user who makes this request, or "" if none is needed."""
    name: str = g.get("user", "")
    return name


def may(right: Right) -> bool:
    """Return whether this request may take an action. `shelve` includes unshelving."""
    return right in _rights() and g.is_private


def actor_who_may(right: Right) -> str:
    """Return the name for the event log, or raise the HTTP error that refuses the action."""
    if right not in _rights():
        raise Forbidden(
            f"{user_name() or 'A visitor'} may not {_ACTIONS[right]}. "
            f'That needs "{right}" in the user\'s list "may", under [web.users].'
        )
    if not may(right):
        raise Forbidden(
            "An action from another machine needs TLS. Under [web], set tls = true, or set proxy "
            "to the address of a proxy that sends X-Forwarded-Proto: https."
        )
    return user_name()


def _rights() -> tuple[Right, ...]:
    user = current_guard().users.get(user_name())
    return user.may if user else ()


def _admit() -> None:
    """Raise an HTTP error if the request must be refused."""
    guard = current_guard()
    options = guard.options
    if not origins.has_own_host(request, options):
        raise MisdirectedRequest(
            "This server does not answer to this name. Use the machine's address or host name."
        )
    if options.has_tls and not request.is_secure:
        raise BadRequest(f"This server uses TLS. Open https://{request.host}/ instead.")
    if origins.is_from_other_origin(request, options):
        raise Forbidden("Other sites may link to the live page, but not send it requests.")
    if request.method not in ("GET", "HEAD") and not options.users:
        raise MethodNotAllowed(["GET", "HEAD"], "This server only reads. Use GET.")
    if request.method not in ("GET", "HEAD", "POST"):
        known = current_app.url_map.bind("").allowed_methods(request.path)
        raise MethodNotAllowed(sorted({*known} - {"OPTIONS"}), "Use GET to read, and POST to act.")
    if options.users and request.path in _OPEN_PATHS:
        return
    if guard.users:
        g.user = guard.sessions.user() or _basic_user(guard)
        is_visitor = guard.admits_visitors and origins.names_loopback(request)
        if not g.user and (request.method == "POST" or not is_visitor):
            _ask_to_sign_in(options)
    g.admitted, g.is_private = True, origins.is_private(request)


def _basic_user(guard: Guard) -> str:
    given = request.authorization
    if given is None or given.type != "basic":
        return ""
    name, password = given.username or "", given.password or ""
    both, viewer = f"{name}:{password}", guard.options.username
    if ":" in viewer and both.startswith(f"{viewer}:"):  # Only `username` may contain a colon.
        name, password = viewer, both.removeprefix(f"{viewer}:")
    return name if guard.passwords.is_right(request.remote_addr or "", name, password) else ""


def _ask_to_sign_in(options: Options) -> NoReturn:
    """Send a person to the form, and ask a program for HTTP Basic.

    Without `[web.users]` there is no form, and the browser asks for the password. It must not do so
    for a script's request, which would wait for the answer and report a loss of contact.
    """
    header = request.headers.get
    is_page = request.path == "/" or request.path.startswith("/ui/")
    wants_page = is_page and "text/html" in header("Accept", "")
    is_person = wants_page or header("Sec-Fetch-Mode") == "navigate"
    if is_person and options.users:
        asked = request.full_path.removesuffix("?")
        if request.method == "POST":
            asked = "/" + "".join(header("Referer", "").split("/", 3)[3:])
        abort(redirect(url_for("sign_in.form", next=None if asked == "/" else asked), 303))
    is_script = not is_person and bool(header("Referer") or header("Sec-Fetch-Site"))
    if is_script and (options.users or request.authorization):
        raise Unauthorized("You are no longer signed in. Reload the page to sign in again.")
    raise Unauthorized(
        "Give the name and password of a user that is set under [web].",
        www_authenticate=WWWAuthenticate("basic", {"realm": "historian", "charset": "UTF-8"}),
    )
