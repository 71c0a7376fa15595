"""The JSON payloads. A number is written with all the digits that the store has."""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from datetime import datetime, timedelta
from typing import Any

import orjson

from historian.sdk import Event, Sample

_EPOCH = datetime.fromisoformat("1970-01-01T00:00:00")


def polls(samples: Iterable[Sample]) -> Iterator[list[Sample]]:
    """Group consecutive samples that have one device and one time. No group has a point twice."""
    group: dict[str, Sample] = {}
    device, time_ms = "", 0
    for sample in samples:
        if group and (
            sample.time_ms != time_ms or sample.device != device or sample.point in group
        ):
            yield list(group.values())
            group = {}
        device, time_ms, group[sample.point] = sample.device, sample.time_ms, sample
    if group:
        yield list(group.values())


def of_samples(samples: Sequence[Sample]) -> bytes:
    """Return the payload for samples of one device. `time` is that of the newest."""
    newest_ms = max((each.time_ms for each in samples), default=None)
    marked = [each for each in samples if each.reason]
    body: dict[str, Any] = {
        "time": None if newest_ms is None else format_time(newest_ms),
        "values": {each.point: each.value for each in samples},
        "units": {each.point: each.unit for each in samples if each.unit},
        "quality": {each.point: each.quality for each in marked},
        "reasons": {each.point: each.reason for each in marked},
    }
    if older := [each for each in samples if each.time_ms != newest_ms]:
        body["times"] = {each.point: format_time(each.time_ms) for each in older}
    return orjson.dumps(body)


def of_event(site: str, event: Event) -> bytes:
    """Return the payload for an event, which has the keys of a webhook's body."""
    keys = asdict(event)
    head = {"site": site, "id": keys.pop("id"), "time": format_time(keys.pop("time_ms"))}
    return json.dumps(head | keys).encode()


def format_time(time_ms: int) -> str:
    return (_EPOCH + timedelta(milliseconds=time_ms)).isoformat(timespec="milliseconds") + "Z"
