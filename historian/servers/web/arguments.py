"""Reads and checks the arguments of a request. A wrong argument gives status 400 or 404."""

import re
from collections.abc import Collection

from flask import abort, request

from historian.servers.web.devices import DeviceView, Value, device_view
from historian.servers.web.state import current_state

LAST_MS = 32_503_680_000_000  # The year 3000.


def choice(key: str, choices: Collection[str], default: str) -> str:
    given = request.args.get(key) or default
    if given != default and given not in choices:
        abort(400, f"`{key}` must be one of {', '.join(choices)}.")
    return given


def whole_number(key: str, least: int = 0, most: int = LAST_MS) -> int | None:
    """Return an argument as a number. The default limits suit a time in milliseconds."""
    given = request.args.get(key)
    if given and not (re.fullmatch(r"[0-9]{1,15}", given) and least <= int(given) <= most):
        abort(400, f"`{key}` must be a whole number from {least} to {most}.")
    return int(given) if given else None


def device_named(name: str) -> DeviceView:
    state = current_state()
    snapshot = state.snapshot()
    if name not in snapshot.devices:
        abort(404, "The configuration has no such device.")
    return device_view(state.plant, snapshot, name)


def point_named(device: DeviceView, name: str) -> Value:
    if name not in device.values:
        abort(404, f"{device.label} has no such point.")
    return device.values[name]
