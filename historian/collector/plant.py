"""Implements `ServerPlant` for a running collector. Only its actions wait for the disk."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from functools import partial
from typing import TypeVar

from historian.collector.actions import acknowledging, entering, shelving
from historian.collector.collector import Collector
from historian.config.advice import fault_and_advice
from historian.config.alarm_names import AlarmNames
from historian.config.layouts import holds_of
from historian.config.model import Config, PointConfig
from historian.history.opener import ConfiguredOpener
from historian.history.stored import StoredHistory, describe_site
from historian.model.alarms import COLLECTOR, ActiveAlarm
from historian.model.clock import Clock
from historian.model.errors import Failure
from historian.model.events import Event, Severity
from historian.model.messages import Observation
from historian.model.samples import Sample
from historian.model.site import PointInfo, Site, formula_description
from historian.model.status import Status
from historian.sdk import Point
from historian.sdk.plant import History, ServerPlant, Throttle

T = TypeVar("T")

_MAX_DECIMALS = 6
_TARGET_IS_SILENT = 0x0B
"""The exception code with which a gateway reports that a device does not answer."""


class _Description:
    """A cache of the site and the points of one configuration, which servers often request."""

    def __init__(self, config: Config) -> None:
        self.config, self.site = config, describe_site(config)
        self._points: dict[str, tuple[tuple[Point, ...], Sequence[PointInfo]]] = {}

    def points(self, device: str, declared: tuple[Point, ...]) -> Sequence[PointInfo]:
        known = self._points.get(device)
        if known is None or known[0] != declared:
            known = self._points[device] = declared, tuple(self._described(device, declared))
        return known[1]

    def _described(self, device: str, declared: tuple[Point, ...]) -> Iterator[PointInfo]:
        options, manual = self.config.devices[device].points, holds_of(self.config.devices[device])
        alarms = AlarmNames.of(self.config.devices[device]).by_point(declared)
        for point in declared:
            info = describe_point(point, options.get(point.name))
            if calculation := self.config.calculations.get((device, point.name)):
                info = info._replace(
                    description=info.description or formula_description(calculation)
                )
                info = info._replace(decimals=0 if calculation.kind == "count" else None)
                info = info._replace(is_boolean=calculation.is_boolean)
            yield info._replace(is_manual=point.name in manual, alarms=tuple(alarms[point.name]))


class CollectorPlant(ServerPlant):
    def __init__(self, collector: Collector, *, is_demo: bool = False) -> None:
        self._collector, self.is_demo = collector, is_demo
        self._description: _Description | None = None

    @property
    def site(self) -> Site:
        return self._describe().site

    @property
    def clock(self) -> Clock:
        return self._collector.clock

    def points(self, device: str) -> Sequence[PointInfo] | None:
        description, declared = self._describe(), self._collector.points(device)
        if declared is None or device not in description.site.devices:
            return None
        return description.points(device, tuple(declared))

    def latest(self, device: str) -> list[Sample]:
        return self._collector.latest_samples(device)

    def latest_polls(self, device: str) -> list[Observation]:
        return self._collector.latest_polls(device)

    def raw_registers(self, device: str, function: int, start: int, count: int) -> bytes | int:
        runners = self._collector.runners.values()
        found = (runner.raw_registers(device, function, start, count) for runner in runners)
        return next((each for each in found if each is not None), _TARGET_IS_SILENT)

    def subscription(self, listener: Callable[[list[Event]], None]) -> AbstractContextManager[None]:
        return self._collector.subscription(listener)

    def status(self) -> Status:
        return self._collector.status()

    def history(self, throttle: Throttle = iter) -> History:
        return StoredHistory(self._collector.config, clock=self.clock, throttle=throttle)

    def history_opener(self) -> Callable[[], History]:
        config = self._collector.config
        without_plugins_or_secrets = Config(
            path=config.path,
            site=config.site,
            storage=config.storage,
            buses={},
            devices={},
            timezone=config.timezone,
            day_starts=config.day_starts,
        )
        return partial(StoredHistory, without_plugins_or_secrets)

    def full_history_opener(self) -> Callable[[], History]:
        config = self._collector.config
        return ConfiguredOpener(config.path, config.text)

    def log_event(self, subject: str, severity: Severity, message: str) -> None:
        self._collector.recorder.event(subject, severity, message)

    def report_port(self, port: str, error: str) -> None:
        self._collector.port_errors[port] = error

    def fault_and_advice(self, alarm: ActiveAlarm) -> tuple[str, str]:
        return fault_and_advice(self._collector.config, alarm.device, alarm.name, alarm.message)

    def ack(self, user: str, device: str, alarm: str, note: str) -> list[str]:
        known = self._act(acknowledging.acknowledge, user, device, alarm, note)
        return [f"{alarm} of {device or COLLECTOR} is acknowledged by {known['actor']}."]

    def shelve(
        self, user: str, device: str | None, alarm: str | None, duration: str, note: str
    ) -> list[str]:
        return self._act(shelving.shelve, user, device, alarm, duration, note)

    def unshelve(self, user: str, device: str | None, alarm: str | None, note: str) -> list[str]:
        return self._act(shelving.unshelve, user, device, alarm, note)

    def enter(
        self,
        user: str,
        device: str,
        point: str,
        value: str,
        at: str | None,
        note: str,
        correct: bool,
    ) -> list[str]:
        return self._act(entering.enter, user, device, point, value, at, note, correct)

    def _act(self, action: Callable[..., T], user: str, *arguments: object) -> T:
        """Run an action on the recorder's thread, and return only if its result is on disk."""
        recorder = self._collector.recorder

        def work() -> T:
            recorder.commit_waiting()  # A store that is failing refuses before anything changes.
            result = action(recorder, f"{user} (web)", *arguments)
            try:
                recorder.commit_waiting()
            except Failure as failure:
                raise Failure(
                    f"The action waits in memory, and is lost if the collector stops. {failure}"
                ) from None
            return result

        return recorder.call(work)

    def _describe(self) -> _Description:
        config, description = self._collector.config, self._description
        if description is None or description.config is not config:
            description = self._description = _Description(config)
        return description


def describe_point(point: Point, options: PointConfig | None = None) -> PointInfo:
    """Combine what the adapter declares about a point with its configured limits."""
    return PointInfo(
        point.name,
        point.unit,
        point.description,
        counter=bool(point.counter),
        companion=point.companion,
        decimals=_decimals(point),
        interval_seconds=point.interval_seconds,
        high=options.high if options else None,
        low=options.low if options else None,
        states=dict(point.states),
        flags=dict(point.flags),
        high_high=options.high_high if options else None,
        low_low=options.low_low if options else None,
        is_boolean=_is_single_bit(point),
    )


def _is_single_bit(point: Point) -> bool:
    register = point.register
    if register is None or point.convert:
        return False
    return (register.bits if register.bit is None else register.bit_count) == 1


def _decimals(point: Point) -> int | None:
    """Return the number of decimals of one count, if the instrument sends whole numbers."""
    if point.register is None or not point.register.is_integer or point.convert or point.exponent:
        return None
    steps = float(point.scale), float(point.offset)
    return next((n for n in range(_MAX_DECIMALS + 1) if all(round(s, n) == s for s in steps)), None)
