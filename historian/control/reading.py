"""`historian read`: one poll of every point."""

from typing import Any

from historian.control.calls import DeviceCall
from historian.model.samples import Poll
from historian.sources.modbus.device.preview import preview_jobs
from historian.sources.modbus.line.worker import Steps


def read(call: DeviceCall, trace: bool) -> Steps[dict[str, Any]]:
    session = call.session
    session.station.trace = [] if trace else None
    try:
        if session.adapter.listens:
            heard: Poll | None = None
            while heard is None:
                heard = session.listen()
            polls = [heard]
        else:
            polls = [session.poll(interval) for interval in session.intervals()]
            polls += preview_jobs(session) if session.error is None else []
    finally:
        lines, session.station.trace = session.station.trace, None
    yield from ()
    return {
        "samples": [sample for poll in polls for sample in poll.samples()],
        "trace": [(at, way, data.hex(" ").upper(), text) for at, way, data, text in lines or ()],
        "answered": session.error is None,
        "advice": _advice(call),
    }


def _advice(call: DeviceCall) -> list[str]:
    """One paragraph for each kind of failure, naming the points that it cost."""
    session = call.session
    if session.error is not None:
        return [f"{session.config.name}: {call.advice(session.error)}"]
    points: dict[str, list[str]] = {}
    for name, error in session.point_errors.items():
        points.setdefault(call.advice(error), []).append(name)
    return [f"{', '.join(names)}: {text}" for text, names in points.items()]
