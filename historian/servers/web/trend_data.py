"""Gives the chart its data: `GET /ui/trend-data?point=DEVICE.POINT&point=…&from=MS&to=MS&steps=N`.

Times are milliseconds since 1970. `steps` is the chart's width in pixels. The steps get the
shortest round length of which at most so many fill the window. The window can cut the first and the
last step, and no step lies in the future. A mistake gives `{"error": "A sentence."}`. The answer is
`{"from": MS, "to": MS, "now": MS, "points": [...]}`, and each point has these keys:

    id, device, point     "gas.flow", "gas" and "flow".
    device_label, label   Their names for a reader.
    unit                  The newest unit in the window. Time with another unit is a gap.
    decimals              The instrument's resolution, or null.
    counter               Whether it is a total.
    limits                Those of low_low, low, high and high_high that are set in this unit.
    step_ms               The usual length of a step.
    expired               True if the steps are whole hours because samples have expired. They can
                          then extend beyond the window.
    steps                 Lists of equal length: from, to, mean, lowest, highest (null without
                          data), uncertain and gap (0 or 1). A gap can be a part of its step.
    lowest, highest       The extreme samples of the window, as {value, time, exact}, or null.
                          Without `exact`, `time` is the start of the hour that had the sample.
    samples               The lists time, value and uncertain, if the window has no more samples
                          than `steps`. Otherwise null.
    codes                 Null for a measurement. For states or flags: `names` (a list of names for
                          each code), `rows` (all names, in order), `flags` (true for a status word
                          with flags), and for each step `seen` (indexes of `names`), `last` (such
                          an index, or null) and `complete` (0 if there may have been other codes).
                          `values` has the code for each index. Never show the mean of such a point.
"""

import json
from collections.abc import Callable
from operator import methodcaller
from typing import Any

from flask import Blueprint, Response, abort, request
from werkzeug.exceptions import HTTPException, InternalServerError

from historian.model.errors import Failure, UsageError, as_sentence
from historian.model.limits import SIGNS
from historian.model.queries import Extreme, Trend
from historian.model.site import PointInfo
from historian.model.steps import round_step_ms
from historian.model.times import DAY_MS, HOUR_MS
from historian.sdk.plant import History
from historian.servers.web.api.readers import START_SECONDS
from historian.servers.web.arguments import whole_number
from historian.servers.web.budget import SHARE
from historian.servers.web.devices import Value
from historian.servers.web.formats import words
from historian.servers.web.state import current_state

routes = Blueprint("trend_data", __name__)

MAX_POINTS = 16
MAX_STEPS = 4000
USUAL_STEPS = 1200
_SECONDS_PER_DEVICE_DAY, _SECONDS_PER_POINT_DAY = 0.1, 0.06
"""The processor time to unpack a day of samples at 1 s, and to add those of one point."""
_SECONDS_PER_HOUR, _SECONDS_PER_STEP = 0.00003, 0.00003

_Points = dict[tuple[str, str], Value]


@routes.get("/ui/trend-data")
def data() -> Response:
    start_ms, end_ms = whole_number("from"), whole_number("to")
    if start_ms is None or end_ms is None or start_ms >= end_ms:
        abort(400, "A trend needs the times from and to, and to must be the later one.")
    points, steps = asked_points(), whole_number("steps", 1, MAX_STEPS) or USUAL_STEPS
    now_ms, trends = (
        current_state().plant.clock.now_ms(),
        read_trends(points, start_ms, end_ms, steps),
    )
    found = current_state().budget.paced(zip(points.items(), trends, strict=True))
    described = [_describe(device, value, trend) for ((device, _), value), trend in found]
    answer = {"from": start_ms, "to": end_ms, "now": now_ms, "points": described}
    return _json(answer)


@routes.errorhandler(HTTPException)
@routes.errorhandler(Failure)
def explain(error: HTTPException | Failure) -> Response:
    refusal = InternalServerError(str(error)) if isinstance(error, Failure) else error
    response = _json({"error": refusal.description})
    response.status_code = refusal.code or 500
    response.headers.extend(each for each in refusal.get_headers() if each[0] != "Content-Type")
    return response


def _json(answer: object) -> Response:
    return Response(json.dumps(answer, separators=(",", ":")), mimetype="application/json")


def asked_names() -> list[str]:
    names = list(dict.fromkeys(request.args.getlist("point")))
    if not 0 < len(names) <= MAX_POINTS:
        abort(400, f"A trend shows from 1 to {MAX_POINTS} points, but {len(names)} were chosen.")
    return names


def asked_points() -> _Points:
    """Return the points by device and name."""
    values = {name: point_value(name) for name in asked_names()}
    return {(name.partition(".")[0], value.name): value for name, value in values.items()}


def point_value(name: str) -> Value:
    """Return the point DEVICE.POINT. A device that is not running has its stored points."""
    state, (device, _, point) = current_state(), name.partition(".")
    if not device or not point:
        abort(400, f'"{name}" is not DEVICE.POINT, such as "gas.flow".')
    info = next((each for each in state.plant.points(device) or () if each.name == point), None)
    if info is None:
        with state.history() as history:
            try:
                history.select(device, [point])
            except UsageError as error:
                abort(404, as_sentence(str(error)))
    return Value(info or PointInfo(point), None)


def prepare_reader() -> bool:
    """Have a reader process ready for a large trend. Return whether it had to be started."""
    state = current_state()
    with state.budget.waiting():
        return state.readers.start_first()


def read_trends(points: _Points, start_ms: int, end_ms: int, steps: int) -> list[Trend]:
    """Read in a reader process, unless the server's own budget gives the answer sooner."""
    state = current_state()
    codes = [key for key, value in points.items() if value.is_code]
    read: Callable[[History], list[Trend]] = methodcaller(
        "trends", list(points), start_ms, end_ms, steps, codes
    )
    seconds = _estimated_seconds(points, end_ms - start_ms, steps)
    if not state.budget.covers(seconds) and prepare_reader():
        seconds -= START_SECONDS * SHARE  # The budget earns this while the process starts.
    if state.budget.covers(seconds):
        with state.history() as history:
            return read(history)
    with state.budget.waiting():
        return state.readers.call(read, request.environ["waitress.client_disconnected"])


def _estimated_seconds(points: _Points, span_ms: int, steps: int) -> float:
    seconds = len(points) * steps * _SECONDS_PER_STEP
    if round_step_ms(span_ms, steps) >= HOUR_MS:
        return seconds + len(points) * span_ms / HOUR_MS * _SECONDS_PER_HOUR
    devices = {device for device, _ in points}
    per_day = len(devices) * _SECONDS_PER_DEVICE_DAY + len(points) * _SECONDS_PER_POINT_DAY
    return seconds + span_ms / DAY_MS * per_day


def _describe(device: str, value: Value, trend: Trend) -> dict[str, Any]:
    point, known = value.point, current_state().plant.site.devices.get(device)
    unit = trend.unit if any(each.mean is not None for each in trend.buckets) else point.unit
    limits = {key: getattr(point, key) for key in SIGNS if unit == point.unit}
    steps, samples = trend.buckets, trend.samples
    return {
        "id": f"{device}.{point.name}",
        "device": device,
        "point": point.name,
        "device_label": (known and known.label) or device,
        "label": words(point.name),
        "unit": unit,
        "decimals": point.decimals if unit == point.unit else None,
        "counter": point.counter,
        "limits": {key: limit for key, limit in limits.items() if limit is not None},
        "step_ms": trend.step_ms,
        "expired": trend.has_expired,
        "steps": {
            "from": [each.start_ms for each in steps],
            "to": [each.end_ms for each in steps],
            "mean": [each.mean for each in steps],
            "lowest": [each.min for each in steps],
            "highest": [each.max for each in steps],
            "uncertain": [int(each.uncertain) for each in steps],
            "gap": [int(each.gap) for each in steps],
        },
        "lowest": _extreme(trend.lowest),
        "highest": _extreme(trend.highest),
        "samples": None
        if samples is None
        else {
            "time": [each.time_ms for each in samples],
            "value": [each.value for each in samples],
            "uncertain": [int(each.uncertain) for each in samples],
        },
        "codes": _codes(value, trend) if value.is_code else None,
    }


def _extreme(found: Extreme | None) -> dict[str, Any] | None:
    return found and {"value": found.value, "time": found.time_ms, "exact": found.is_exact}


def _codes(value: Value, trend: Trend) -> dict[str, Any]:
    steps = [each.codes for each in trend.buckets]
    seen = sorted({code for each in steps if each for code in each.seen})
    index = {code: position for position, code in enumerate(seen)}
    names = [value.names(code) for code in current_state().budget.paced(seen)]
    bits = {name: bit for bit, name in value.point.flags.items()}
    rows = dict.fromkeys(name for each in names for name in each)
    return {
        "values": seen,
        "names": names,
        "rows": sorted(rows, key=lambda name: bits.get(name, -1)),
        "flags": bool(bits),
        "seen": [[index[code] for code in each.seen] if each else [] for each in steps],
        "last": [index[each.last] if each else None for each in steps],
        "complete": [int(not each or each.complete) for each in steps],
    }
