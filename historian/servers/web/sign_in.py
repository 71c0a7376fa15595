"""Signs people in and out. Anybody can open these addresses, so they tell nothing of the site."""

import re

from flask import Blueprint, make_response, redirect, render_template, request, url_for
from werkzeug import Response
from werkzeug.exceptions import ServiceUnavailable, TooManyRequests

from historian.servers.web.access import current_guard

routes = Blueprint("sign_in", __name__, url_prefix="/ui")

# A browser takes //host and /\host for another site, and ignores tabs and line breaks in them.
_OWN_PATH = re.compile(r"/(?![/\\])[^\x00-\x1f\x7f]*")


@routes.get("/sign-in")
def form() -> Response:
    guard = current_guard()
    return _go_on() if guard.sessions.user() or not guard.options.users else _form()


@routes.post("/sign-in")
def sign_in() -> Response:
    guard = current_guard()
    name, password = request.form.get("name", "").strip(), request.form.get("password", "")
    try:
        if not guard.passwords.is_right(request.remote_addr or "", name, password):
            return _form(name, "The name or the password is wrong.", 401)
    except (TooManyRequests, ServiceUnavailable) as error:
        response = _form(name, error.description, error.code)
        response.headers["Retry-After"] = str(error.retry_after)
        return response
    guard.sessions.begin(name)
    return _go_on()


@routes.post("/sign-out")
def sign_out() -> Response:
    guard = current_guard()
    guard.sessions.end()
    return redirect("/" if guard.admits_visitors else url_for("sign_in.form"), 303)


def _form(name: str = "", problem: str = "", status: int = 200) -> Response:
    return make_response(render_template("sign-in.html", name=name, problem=problem), status)


def _go_on() -> Response:
    """Go to the page that was asked for, if it is one of this server."""
    asked = request.args.get("next", "")
    return redirect(asked if _OWN_PATH.fullmatch(asked) else "/", 303)
