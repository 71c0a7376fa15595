"""Makes the Flask application, with its access checks, error pages and template filters."""

import logging
from collections.abc import Iterable
from typing import Any

from flask import Flask, Response, g, make_response, render_template, request, url_for
from jinja2 import StrictUndefined
from markupsafe import Markup
from werkzeug.exceptions import HTTPException, InternalServerError

from historian import __version__
from historian.model.errors import Failure
from historian.model.quantities import format_size
from historian.model.text import printable
from historian.servers.web import (
    access,
    consumption,
    formats,
    monitoring,
    pages,
    settings,
    sign_in,
    statements,
    trend_data,
    trends,
)
from historian.servers.web.alarm_trends import alarm_trend
from historian.servers.web.api import serving as api
from historian.servers.web.options import Options
from historian.servers.web.state import WebState


def make_app(state: WebState, options: Options) -> Flask:
    app = Flask(__name__)
    app.extensions["state"] = state
    app.logger.addHandler(logging.NullHandler())  # Otherwise Flask adds its own handler.
    shown = pages, trend_data, trends, consumption, settings, statements
    for module in (*shown, monitoring, sign_in, api):
        app.register_blueprint(module.routes)
    _configure_templates(app, state)
    access.install(app, state, options)

    @app.after_request
    def protect(response: Response) -> Response:
        response.headers.update(access.HEADERS)
        response.headers.setdefault("Cache-Control", "no-store")
        return response

    app.register_error_handler(HTTPException, _explain)
    app.register_error_handler(Failure, lambda failure: _explain(InternalServerError(str(failure))))
    return app


def _explain(error: HTTPException) -> Response:
    """Return the page for an error. A refused request gets no information about the site."""
    if api.is_requested():
        response = api.error_response(error)
    elif "admitted" not in g:
        response = Response(f"{error.description}\n", mimetype="text/plain")
    else:
        template = "parts/error.html" if request.path.startswith("/ui/part/") else "error.html"
        response = make_response(render_template(template, error=error))
    response.status_code = error.code or 500
    response.headers.extend(each for each in error.get_headers() if each[0] != "Content-Type")
    return response


def _configure_templates(app: Flask, state: WebState) -> None:
    def moment(time_ms: int, *pattern: str) -> str:
        return formats.moment(time_ms, state.plant.site.timezone, *pattern)

    def paced(items: Iterable[Any]) -> Iterable[Any]:
        return state.budget.paced(items)

    environment = app.jinja_env
    environment.undefined = StrictUndefined
    environment.trim_blocks = environment.lstrip_blocks = True
    environment.finalize = _visible
    environment.filters.update(
        moment=moment,
        paced=paced,
        size=format_size,
        span=formats.span,
        trimmed=formats.trimmed,
        words=formats.words,
    )
    environment.globals.update(alarm_trend=alarm_trend)
    environment.globals.update(web=state, plant=state.plant, here=_here, version=__version__)


def _here(**changes: Any) -> str:
    """Return this page's address with some arguments changed. None removes an argument."""
    kept: dict[str, Any] = {k: v for k, v in request.args.items() if k in pages.ARGUMENTS}
    return url_for(request.endpoint or "", **kept | changes | (request.view_args or {}))


def _visible(value: object) -> object:
    """Escape control characters and direction overrides, so that they cannot hide other text."""
    is_text = isinstance(value, str) and not isinstance(value, Markup)
    return printable(str(value), keep="\n") if is_text else value
