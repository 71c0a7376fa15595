"""Runs one `Source` on a thread of its own, and implements its `Sink`.

Every call from the source is checked here, so that a wrong one reaches neither the pipeline nor
the store. After `finish`, nothing that the source does has any effect.
"""

import logging
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from historian.config.model import DeviceConfig
from historian.config.plugins import place_of
from historian.model.clock import Clock
from historian.model.messages import Submit
from historian.model.quantities import format_duration
from historian.model.states import States
from historian.model.status import DeviceStatus
from historian.model.times import DAY_MS
from historian.model.token_buckets import TokenBuckets
from historian.sdk import Source, Unavailable
from historian.sources.received.device import ReceivingDevice
from historian.sources.received.points import MAX_AGE_MS, MAX_AHEAD_MS, Arrival, as_number

log = logging.getLogger(__name__)

STOP_SECONDS = 2.0
_FIRST_RETRY_SECONDS, _MAX_RETRY_SECONDS = 0.5, 5.0
_CALL_SECONDS, _CALL_BURST = 0.001, 60_000
"""Calls that come faster are slowed down, so that a loop of them leaves CPU time for the polls."""
_LATE = "its time is before that of the previous value"


class RunningSource:
    """Any thread may call its methods. It implements `historian.sdk.Sink`."""

    def __init__(self, config: DeviceConfig, submit: Submit, clock: Clock, states: States) -> None:
        source = config.make_adapter()
        assert isinstance(source, Source)
        self.config, self._source, self._clock = config, source, clock
        self._device = ReceivingDevice(config, source, submit, clock, states)
        self.points = self._device.points
        self.mistake = ""
        """The first mistake of the source's author."""
        self._calls = TokenBuckets(_CALL_BURST, _CALL_SECONDS)
        self._lock, self._stopping = threading.RLock(), threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"source {config.name}", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def ask_to_stop(self) -> None:
        self._stopping.set()

    def finish(self, wait_seconds: float) -> bool:
        """Wait for `run` to return, and store what is left. Return whether it has returned."""
        self._stopping.set()
        self._thread.join(max(wait_seconds, 0))
        with self._lock:
            self._device.tick(is_last=True)
            self._device.close()
        return not self._thread.is_alive()

    def tick(self) -> None:
        with self._lock:
            self._device.tick()

    def status(self) -> DeviceStatus:
        with self._lock:
            return self._device.present_status()

    def record(self, raws: Mapping[str, float | None], time_ms: int | None = None) -> None:
        with self._call("record"):
            if not isinstance(raws, Mapping):
                raise TypeError('it needs a dict of numbers, such as {"weight": 12.5}')
            found = {name: self._arrival(name, raw, time_ms) for name, raw in list(raws.items())}
            self._device.counts.polls += 1
            self._device.take({name: each for name, each in found.items() if each})

    def reject(self, point: str, cause: str) -> None:
        with self._call("reject"):
            self._device.take({point: self._bad(self._declared(point), "unreadable", str(cause))})

    def skip(self, point: str, cause: str) -> None:
        with self._call("skip"):
            self._device.lose(self._declared(point), str(cause), is_warning=False)

    def alarm(self, name: str, active: bool) -> None:
        with self._call("alarm"):
            if name not in self._device.alarms:
                raise ValueError(f"the alarm {name!r} is not declared")
            self._device.set_alarm(name, bool(active))

    def link(self, cause: str) -> None:
        with self._call("link"):
            if not isinstance(cause, str):
                raise TypeError('it needs a text, or "" if values can arrive')
            self._device.set_link(cause)

    def wait(self, seconds: float | None = None) -> bool:
        return self._stopping.wait(seconds)

    def _arrival(self, name: str, raw: object, stamp_ms: object) -> Arrival | None:
        """Return what is to be stored for one value, if anything."""
        point, now_ms = self._device.received.get(name), self._clock.now_ms()
        if point is None:
            self._note_mistake("", f"called sink.record for {name!r}, which is no declared point")
            return None
        try:
            number = as_number(raw)
        except OverflowError:
            return self._bad(name, "not_finite", "the number is too large")
        except (TypeError, ValueError) as error:
            self._note_mistake(name, f"gave sink.record a wrong value: {error}")
            return Arrival(now_ms, None, "adapter_error")
        if stamp_ms is None:
            return point.arrival(number, None, now_ms)
        if type(stamp_ms) is not int:
            self._note_mistake(name, "gave sink.record a time_ms that is not an int")
            return Arrival(now_ms, None, "adapter_error")
        if point.is_repeat(number, stamp_ms):
            return None
        if fault := _time_fault(stamp_ms - now_ms):
            return self._bad(name, "wrong_time", f"{fault}; check both clocks and the time zone")
        if point.is_late(stamp_ms, now_ms):
            self._device.lose(name, _LATE)
            return None
        return point.arrival(number, stamp_ms, now_ms)

    def _bad(self, point: str, reason: str, cause: str) -> Arrival:
        self._device.lose(point, cause)
        return Arrival(self._clock.now_ms(), None, reason)

    def _declared(self, point: str) -> str:
        if point not in self._device.received:
            raise ValueError(f"the point {point!r} is not declared")
        return point

    @contextmanager
    def _call(self, method: str) -> Iterator[None]:
        with self._lock:
            try:
                yield
            except Exception as error:
                self._note_mistake("", f"called sink.{method} wrongly: {error}")
            is_allowed = self._calls.take("", self._clock.monotonic())
        if not is_allowed:
            time.sleep(_CALL_SECONDS)

    def _note_mistake(self, point: str, deed: str) -> None:
        cause = f"its adapter {deed}; tell its author"
        self._device.lose(point, cause)
        self._log_first(cause)

    def _log_first(self, cause: str) -> None:
        if not self.mistake:
            self.mistake = self._device.tidy(cause)
            log.error("%s: %s", self.config.name, self.mistake)

    def _run(self) -> None:
        retry_seconds = _FIRST_RETRY_SECONDS
        while True:
            started_at, cause = self._clock.monotonic(), self._run_once()
            if self._stopping.is_set():
                return
            self.link(cause)
            if self._clock.monotonic() - started_at > _MAX_RETRY_SECONDS:
                retry_seconds = _FIRST_RETRY_SECONDS
            if self._stopping.wait(retry_seconds):
                return
            retry_seconds = min(2 * retry_seconds, _MAX_RETRY_SECONDS)

    def _run_once(self) -> str:
        """Call the source's `run`, and return why it has ended."""
        try:
            self._source.run(self)
        except (OSError, Unavailable) as error:
            return str(error) or type(error).__name__
        except BaseException as error:
            place = place_of(error, type(self._source).__module__)
            cause = f"its adapter raised {type(error).__name__}: {error}{place}; tell its author"
            self._log_first(cause)
            return cause
        return "the method run of its adapter has returned"


def _time_fault(ahead_ms: int) -> str:
    if ahead_ms > MAX_AGE_MS:
        return "its time is far in the future"
    if ahead_ms > MAX_AHEAD_MS:
        return f"its time is {format_duration(round(ahead_ms / 1000))} in the future"
    if -ahead_ms > MAX_AGE_MS:
        return f"its time is more than {MAX_AGE_MS // DAY_MS} days ago"
    return ""
