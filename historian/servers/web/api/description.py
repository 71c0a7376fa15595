"""Describes the API in OpenAPI 3.1."""

from typing import Any

from historian import __version__
from historian.servers.web.api.actions import ACTIONS, Action
from historian.servers.web.api.routes import PREFIX, ROUTES, Route

MEDIA_TYPES = {
    "json": "application/json",
    "csv": "text/csv",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}

_TYPES: dict[str, dict[str, Any]] = {
    "time start end since shelved_until": {"type": ["string", "null"], "format": "date-time"},
    "value low high coverage opening closing quantity estimated adjustment excluded wrapped "
    "low_low high_high "
    "bus_load backlog_seconds": {"type": ["number", "null"]},
    "polls timeouts checksum_errors exceptions skipped backlog rejected store_bytes": {
        "type": ["integer", "null"]
    },
    "id": {"type": "integer"},
    "counter": {"type": "boolean"},
}
"""The type of each key that does not hold text."""
_ERRORS = {
    400: "An argument is wrong, or names an unknown device or point.",
    401: "The user name or the password is missing or wrong.",
    403: "Another origin made the request, the user may not act, or the action needs TLS.",
    405: "The server has no users, so it only reads.",
    413: "The request has a body that is too large.",
    415: "The body of an action is not declared as JSON.",
    421: "The server does not answer to this host name.",
    422: "The answer takes longer than the limit.",
    429: "Too many wrong passwords. Try again after the seconds in Retry-After.",
    431: "The address or the headers are too long.",
    500: "The store cannot be read.",
    503: "The server is busy, is stopping or cannot store. Retry-After says when to try again.",
}


def describe(needs_password: bool) -> dict[str, Any]:
    error = {"type": "object", "properties": {"error": {"type": "string"}}, "required": ["error"]}
    content = {MEDIA_TYPES["json"]: {"schema": {"$ref": "#/components/schemas/Error"}}}
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "Field Historian",
            "version": __version__,
            "description": "Reads the plant, and takes four actions. Later releases may add keys.",
        },
        "security": [{"basic": []}] if needs_password else [],
        "paths": {
            f"{PREFIX}/{name}": {"get": _operation(name, route)} for name, route in ROUTES.items()
        }
        | {f"{PREFIX}/{name}": {"post": _action(name, each)} for name, each in ACTIONS.items()},
        "components": {
            "securitySchemes": {"basic": {"type": "http", "scheme": "basic"}},
            "schemas": {"Error": error},
            "responses": {
                f"Error{code}": {"description": meaning, "content": content}
                for code, meaning in _ERRORS.items()
            },
        },
    }


def _operation(name: str, route: Route) -> dict[str, Any]:
    types = {key: schema for keys, schema in _TYPES.items() for key in keys.split()}
    row = {
        "type": "object",
        "properties": {key: types.get(key, {"type": "string"}) for key in route.keys},
    }
    content: dict[str, Any] = {media_type: {} for media_type in MEDIA_TYPES.values()}
    content[MEDIA_TYPES["json"]] = {"schema": {"type": "array", "items": row}}
    return {
        "operationId": name,
        "summary": route.summary,
        "parameters": [
            {
                "name": each.name,
                "in": "query",
                "description": each.meaning,
                "required": each.is_required,
                "schema": each.schema(),
            }
            for each in route.arguments
        ],
        "responses": {
            "200": {
                "description": "The rows, in the format that was asked for.",
                "content": content,
            },
            **_errors(without=(405, 415)),
        },
    }


def _action(name: str, action: Action) -> dict[str, Any]:
    done = {
        "type": "object",
        "properties": {"message": {"type": "string"}},
        "required": ["message"],
    }
    return {
        "operationId": name,
        "summary": action.summary,
        "description": f'It needs a user with "{action.right}" in `may`.',
        "security": [{"basic": []}],
        "requestBody": {
            "required": True,
            "content": {MEDIA_TYPES["json"]: {"schema": action.schema()}},
        },
        "responses": {
            "200": {
                "description": "The action is stored. The message says what was done.",
                "content": {MEDIA_TYPES["json"]: {"schema": done}},
            },
            **_errors(without=(422,)),
        },
    }


def _errors(without: tuple[int, ...]) -> dict[str, Any]:
    codes = (code for code in _ERRORS if code not in without)
    return {str(code): {"$ref": f"#/components/responses/Error{code}"} for code in codes}
