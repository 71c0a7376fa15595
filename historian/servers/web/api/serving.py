"""Answers the requests of the API. An answer that is not complete never looks complete."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice

from flask import Blueprint, Response, jsonify, request
from werkzeug.exceptions import (
    BadRequest,
    HTTPException,
    NotFound,
    ServiceUnavailable,
    UnsupportedMediaType,
)

from historian.files.export import text_chunks
from historian.model.errors import Failure, UsageError, as_sentence
from historian.model.names import suggest
from historian.model.text import one_line
from historian.servers.web import access
from historian.servers.web.api.actions import ACTIONS
from historian.servers.web.api.arguments import Asked, in_api_words, parse_arguments
from historian.servers.web.api.description import MEDIA_TYPES, describe
from historian.servers.web.api.readers import Question
from historian.servers.web.api.routes import PREFIX, ROUTES, Route
from historian.servers.web.budget import RESERVE_SECONDS, Budget
from historian.servers.web.state import current_state

log = logging.getLogger(__name__)

routes = Blueprint("api", __name__, url_prefix=PREFIX)


def is_requested() -> bool:
    """Return whether the current request is for the API, so that an error must be JSON."""
    return f"{request.path}/".startswith("/api/")


def error_response(error: HTTPException) -> Response:
    message = error.description or error.name
    if isinstance(error, NotFound):
        remedy = suggest(
            request.path.rstrip("/").rpartition("/")[2], [*ROUTES, *ACTIONS, "openapi.json"]
        )
        message = f"The API has no such address. Each address begins with {PREFIX}/; {remedy}"
    return jsonify(error=as_sentence(message))


@routes.get("/openapi.json")
def description() -> Response:
    """If a password is set, only a request that has it gets this far."""
    return jsonify(describe(needs_password=bool(access.user_name())))


@routes.get(f"/<any({','.join(ROUTES)}):name>")
def answer(name: str) -> Response:
    route = ROUTES[name]
    try:
        asked = parse_arguments(route.arguments, request.args.to_dict(flat=False))
        response = _rows_response(route, asked)
    except UsageError as error:
        raise BadRequest(in_api_words(str(error))) from None
    response.mimetype = MEDIA_TYPES[asked["format"]]
    if asked["format"] != "json":
        response.headers["Content-Disposition"] = f'attachment; filename="{name}.{asked["format"]}"'
    return response


@routes.post(f"/<any({','.join(ACTIONS)}):name>")
def act(name: str) -> Response:
    action, state = ACTIONS[name], current_state()
    user = access.actor_who_may(action.right)
    if not request.is_json:
        raise UnsupportedMediaType("Send JSON, with the header `Content-Type: application/json`.")
    if request.args:
        raise BadRequest("An action takes its arguments in the JSON body, and not in the address.")
    try:
        asked = action.parse(request.get_data())
        with state.budget.action_slot():
            sentences = action.run(state.plant, user, asked)
    except UsageError as error:
        raise BadRequest(in_api_words(str(error))) from None
    except Failure as failure:
        raise ServiceUnavailable(str(failure), retry_after=2) from None
    state.forget()
    return jsonify(message="\n".join(sentences))


def _rows_response(route: Route, asked: Asked) -> Response:
    """Live rows as text are written here, so that they never wait for a long answer."""
    state, format = current_state(), asked["format"]
    zone = state.plant.site.timezone
    if not route.is_live:
        return from_reader(Question(partial(route.rows, asked=asked), format, zone))
    rows = route.rows(state.plant, asked)
    records = state.budget.paced(rows.records)
    if format == "xlsx":
        return from_reader(Question(replace(rows, records=list(records)), format, zone))
    return Response(b"".join(text_chunks(replace(rows, records=records), format, zone)))


def from_reader(question: Question) -> Response:
    """Return a short answer as a whole, and a long one as a stream."""
    state = current_state()
    parts = state.readers.answer(question, request.environ["waitress.client_disconnected"])
    with state.budget.waiting():
        first = list(islice(parts, 2))
    if len(first) == 1:
        return Response(first[0])
    response = Response(_streamed(chain(first, parts), state.budget, request.path))
    response.call_on_close(parts.close)
    return response


def _streamed(parts: Iterator[bytes], budget: Budget, path: str) -> Iterator[bytes]:
    """Yield the parts. After a failure, raise, so that the server does not mark the answer's end.

    HTTP/1.0, which some proxies use, has no such mark. So the cause is also sent, in a quotation
    that is not closed. Then the answer is not valid as JSON or as CSV.
    """
    try:
        for part in parts:
            yield part
            budget.pace(RESERVE_SECONDS)
    except (Failure, HTTPException) as error:
        cause = error.description if isinstance(error, HTTPException) else error
        message = one_line(f"This answer is incomplete. {cause}")
        log.warning("%s: %s", path, message)
        yield ('\n"' + message.replace('"', "'")).encode()
        raise
