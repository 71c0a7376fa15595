"""Decides what one message means for each point of its topic. It does no I/O.

A message of another kind leaves a point as it is. One that cannot be read makes the point bad.
A retained message is used only if it gives a plausible time. A mistake in it makes no point bad,
because the broker repeats it at each connection, however many good messages have followed it.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import cache
from typing import Any

from historian.sdk import Sink
from historian.sources.mqtt import payloads
from historian.sources.mqtt.options import SensorOptions, SensorPointOptions
from historian.sources.mqtt.payloads import MISSING, BadPayload

_UNKNOWN_AGE = "a retained message was not used, because its age is not known"
_WRONG_TIME = "a retained message was not used, because its time is in the future or long ago"
_RETAINED_AGES_MS = range(-60_000, 30 * 86_400_000)


class _OtherKind(Exception):
    """The message is not meant for this point."""


class MessageReader:
    def __init__(self, options: SensorOptions, sink: Sink) -> None:
        self._options, self._sink = options, sink
        self.points: dict[str, dict[str, SensorPointOptions]] = defaultdict(dict)
        """By topic and name."""
        for name, point in options.points.items():
            self.points[point.topic][name] = point
        self._unseen = set(options.points)
        """For these points, a message of another kind is explained, as the key may be misspelt."""

    def read(self, topic: str, payload: bytes, is_retained: bool, now_ms: int) -> None:
        @cache
        def parsed() -> Any:
            try:
                return payloads.parse_json(payloads.text_of(payload))
            except BadPayload as error:
                return error

        by_time: dict[int | None, dict[str, float | None]] = defaultdict(dict)
        for name, point in self.points.get(topic, {}).items():
            try:
                value, time_ms = self._value(point, payload, parsed, now_ms)
            except _OtherKind as other:
                if name in self._unseen:
                    start = payloads.shown(payloads.text_of(payload))
                    self._sink.skip(name, f"a message has {other}: {start}")
                continue
            except BadPayload as error:
                (self._sink.skip if is_retained else self._sink.reject)(name, str(error))
                continue
            self._unseen.discard(name)
            if is_retained and time_ms is None:
                self._sink.skip(name, _UNKNOWN_AGE)
            elif is_retained and time_ms is not None and now_ms - time_ms not in _RETAINED_AGES_MS:
                self._sink.skip(name, _WRONG_TIME)
            else:
                by_time[time_ms][name] = value
        for time_ms, values in by_time.items():
            self._sink.record(values, time_ms)

    def _value(
        self, point: SensorPointOptions, payload: bytes, parsed: Callable[[], Any], now_ms: int
    ) -> tuple[float | None, int | None]:
        """Return a point's number, and its own time if it has one."""
        if not point.key:
            return payloads.plain_number(payloads.text_of(payload)), None
        if not isinstance(document := parsed(), dict | list):
            is_error = isinstance(document, BadPayload)
            shown = "" if is_error else payloads.shown(payloads.text_of(payload))
            raise BadPayload(str(document) if is_error else f"the payload {shown} has no keys")
        for key, wanted in (self._options.match | point.match).items():
            if payloads.as_text(payloads.find(document, key)) != wanted:
                raise _OtherKind(f"no {key} = {wanted}")
        if (node := payloads.find(document, point.key)) is MISSING:
            raise _OtherKind(f'no key "{point.key}"')
        if not (time_key := point.time_key or self._options.time_key):
            return payloads.number(node), None
        if (stamp := payloads.find(document, time_key)) is MISSING:
            raise BadPayload(f'the message has no time at "{time_key}"')
        return payloads.number(node), payloads.time_ms(stamp, self._options.timezone, now_ms)
