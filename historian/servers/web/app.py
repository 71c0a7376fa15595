"""The Flask application: its guards, its errors, and what every template can use."""

import logging
from collections.abc import Iterable
from typing import Any

from flask import Flask, Response, g, make_response, render_template, request, url_for
from jinja2 import StrictUndefined
from markupsafe import Markup
from werkzeug.exceptions import HTTPException, InternalServerError

from historian import __version__
from historian.config.model import ListenerConfig
from historian.model.errors import Failure
from historian.model.quantities import format_size
from historian.model.text import printable
from historian.servers.web import access, consumption, formats, monitoring, pages, trends
from historian.servers.web.site import Site


def make_app(site: Site, config: ListenerConfig) -> Flask:
    app = Flask(__name__)
    app.extensions["site"] = site
    app.logger.addHandler(logging.NullHandler())  # Or Flask adds one of its own.
    for module in (pages, trends, consumption, monitoring):
        app.register_blueprint(module.routes)
    _equip_templates(app, site)

    @app.before_request
    def admit() -> None:
        access.admit(request, config)
        g.admitted = True

    @app.after_request
    def protect(response: Response) -> Response:
        response.headers.update(access.HEADERS)
        response.headers.setdefault("Cache-Control", "no-store")
        return response

    app.register_error_handler(HTTPException, _explain)
    app.register_error_handler(Failure, lambda failure: _explain(InternalServerError(str(failure))))
    return app


def _explain(error: HTTPException) -> Response:
    """Whoever was not admitted learns nothing of the site."""
    if "admitted" not in g:
        response = Response(f"{error.description}\n", mimetype="text/plain")
    else:
        template = "parts/error.html" if request.path.startswith("/ui/part/") else "error.html"
        response = make_response(render_template(template, error=error))
    response.status_code = error.code or 500
    response.headers.extend(each for each in error.get_headers() if each[0] != "Content-Type")
    return response


def _equip_templates(app: Flask, site: Site) -> None:
    def moment(time_ms: int, *pattern: str) -> str:
        return formats.moment(time_ms, site.collector.config.timezone, *pattern)

    def paced(items: Iterable[Any]) -> Iterable[Any]:
        return site.budget.paced(items)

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
    environment.globals.update(site=site, here=_here, version=__version__)


def _here(**changes: Any) -> str:
    """This page, with some of its arguments changed; None removes one."""
    kept: dict[str, Any] = {k: v for k, v in request.args.items() if k in pages.ARGUMENTS}
    return url_for(request.endpoint or "", **kept | changes | (request.view_args or {}))


def _visible(value: object) -> object:
    """Control characters and direction overrides are spelt out, so that they disguise nothing."""
    is_text = isinstance(value, str) and not isinstance(value, Markup)
    return printable(str(value), keep="\n") if is_text else value
