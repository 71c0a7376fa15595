"""Starts, reloads and stops the parts, and keeps watch over them."""

import logging
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import UTC
from functools import partial
from math import inf
from typing import Self

from historian import __version__
from historian.collector.alarms import OwnAlarms
from historian.collector.health import ClockWatch, HealthRows, pause_event
from historian.collector.recorder import Recorder
from historian.collector.schedule import Schedule
from historian.collector.status import bus_status, device_status
from historian.config.load import load_config
from historian.config.model import Config, DeviceConfig
from historian.history.downtime import SEEN, last_alive_ms
from historian.model.batch import State
from historian.model.clock import SYSTEM_CLOCK, Clock
from historian.model.errors import Failure, UsageError
from historian.model.events import Event, Severity
from historian.model.messages import Observation
from historian.model.samples import Sample
from historian.model.status import DeviceStatus, LinkCounts, Status
from historian.model.times import format_time
from historian.outputs.delivery import make_output
from historian.outputs.forwarder import Forwarder
from historian.sdk import Point
from historian.sdk.output import Output
from historian.sources.modbus.bus import RunningBus
from historian.sources.modbus.device.session import Session
from historian.sources.modbus.line.pending import PendingReplies
from historian.store import Reader
from historian.store.database import FILE_NAME, size_bytes

log = logging.getLogger(__name__)

HEALTH_SECONDS = 30.0
_FIRST_HEALTH_SECONDS = 2.0
_WATCH_SECONDS = 0.25
_ALARM_SECONDS = 5.0
_BUS_STOP_SECONDS = 3.0
_OUTPUT_STOP_SECONDS = 4.0
_RUNNING = "collector/running"
_OWED = "collector/owed"
"""Set if the last run stopped while replies were owed."""


class Collector:
    """Collects while its `with` block lasts. Its methods may be called from any thread."""

    recorder: Recorder

    def __init__(self, config: Config, clock: Clock = SYSTEM_CLOCK) -> None:
        self.config, self.clock = config, clock
        self.buses: dict[str, RunningBus] = {}
        self.addresses: dict[str, str] = {}
        """Where each running listener can be reached, by its section."""
        self.before_reload: list[Callable[[Config], None]] = []
        """Called with a valid new configuration. A Failure refuses it."""
        self._forwarders: dict[str, Forwarder] = {}
        self._debts: dict[str, PendingReplies] = {}
        """By port."""
        self._schedule = Schedule(clock)
        self._health = HealthRows()
        self._changing = threading.RLock()
        self._stopping = threading.Event()
        self._watcher = threading.Thread(target=self._watch, name="watch", daemon=True)

    def __enter__(self) -> Self:
        self.started_ms = self.clock.now_ms()
        self.recorder = recorder = Recorder(self.config, self.clock)
        recorder.on_commit.append(self._wake_outputs)
        recorder.start()
        owed = recorder.states.get(_RUNNING) or recorder.states.get(_OWED)
        self._inherited_at = self.clock.monotonic() if owed else -inf
        buses: dict[str, RunningBus] = {}
        try:
            buses = self._make_buses(self.config, {})
            for bus in buses.values():
                bus.claim_port()
        except BaseException:
            for bus in buses.values():
                bus.master.line.close()
            recorder.stop()
            raise
        self._note_start()
        self._schedule.start()
        self._start_parts(buses)
        self._watcher.start()
        return self

    def __exit__(self, *_: object) -> None:
        """Store all that was read, and give each output one last chance. Nothing can hang it."""
        self._stopping.set()
        self._watcher.join()
        with self._changing:
            self._stop_buses(self.buses.values())
            self._schedule.stop()
            self._write_health()
            for bus in self.buses.values():
                bus.master.line.retire()
            owed = any(debts.open for debts in self._debts.values())
            self.recorder.submit(State(_OWED, owed or None))
            self.recorder.event("stop", "info", "The collector stopped.")
            self.recorder.submit(State(_RUNNING, None))
            self.recorder.flush()
            self._stop_outputs(self._forwarders)
            self.recorder.stop()

    def reload(self, actor: str) -> str:
        """Read the file again and say what changed. An invalid one raises and changes nothing."""
        with self._changing:
            if self._stopping.is_set():
                raise Failure("The collector is stopping.")
            try:
                config = load_config(self.config.path)
                if config.storage.path != self.config.storage.path:
                    raise UsageError("A new `path` under [storage] needs a restart.")
                for prepare in self.before_reload:
                    prepare(config)
            except Failure as failure:
                self.recorder.event("reload", "warning", f"Nothing was reloaded: {failure}")
                raise
            summary = _differences(self.config, config)
            self._apply(config)
            now_ms = self.clock.now_ms()
            self.recorder.submit(
                Event(now_ms, "", "collector", "reload", "info", summary, actor=actor)
            )
            log.info(summary)
            return summary

    def session(self, device: str) -> tuple[RunningBus, Session]:
        for bus in self.buses.values():
            if device in bus.sessions:
                return bus, bus.sessions[device]
            if device in bus.broken:
                raise Failure(f"{device} is left out: {bus.broken[device]}")
        raise UsageError(
            f"The running collector has no device {device!r}. If it is new, `historian reload`."
        )

    def points(self, device: str) -> Sequence[Point] | None:
        """The points of a running device, which can depend on its instrument. Otherwise None."""
        for bus in self.buses.values():
            if device in bus.sessions:
                return bus.sessions[device].adapter.points
        return None

    def latest_samples(self, device: str) -> list[Sample]:
        """The newest sample of each point. One that is too old is bad, with the reason `stale`."""
        return self.recorder.latest.samples(device)

    def latest_polls(self, device: str) -> list[Observation]:
        """The newest poll of each group of points. It is the same object until it is replaced."""
        return self.recorder.latest.observations(device)

    @contextmanager
    def subscription(self, listener: Callable[[list[Event]], None]) -> Iterator[None]:
        """Call `listener` after each commit, with the events in it. It must not block."""
        recorder = self.recorder
        recorder.on_commit = [*recorder.on_commit, listener]
        try:
            yield
        finally:
            recorder.on_commit = [each for each in recorder.on_commit if each is not listener]

    def status(self) -> Status:
        config, buses, now = self.config, list(self.buses.values()), self.clock.monotonic()
        devices = [device_status(s, bus, now) for bus in buses for s in bus.sessions.values()]
        devices += [
            DeviceStatus(name, "", "failed", reason, LinkCounts())
            for name, reason in self._broken_devices().items()
        ]
        devices += [
            DeviceStatus(name, "", "disabled", "", LinkCounts()) for name in config.disabled
        ]
        outputs = [forwarder.status() for forwarder in self._forwarders.values()]
        outputs += [
            # Never started, but its backlog grows like any other's.
            replace(self._forwarder(name, partial(Output, config.site, None)).status(), error=why)
            for name, why in config.broken_outputs.items()
        ]
        return Status(
            self.started_ms,
            size_bytes(config.storage.path / FILE_NAME),
            self.recorder.error,
            devices,
            [bus_status(bus, now) for bus in buses],
            outputs,
        )

    def _broken_devices(self) -> dict[str, str]:
        failed = {name: why for bus in self.buses.values() for name, why in bus.broken.items()}
        return {**self.config.broken_devices, **failed}

    def _note_start(self) -> None:
        message = f"The collector started (version {__version__})."
        crashed = self.recorder.states.get(_RUNNING)
        severity: Severity = "warning" if crashed else "info"
        old = ""
        if crashed:
            message += " Its last run was cut off by a crash or a power cut."
            with suppress(Failure), Reader(self.config.storage.path) as reader:
                alive_ms = last_alive_ms(reader)
                old = "" if alive_ms is None else format_time(alive_ms, UTC)
        now_ms = self.clock.now_ms()
        self.recorder.submit(Event(now_ms, "", "collector", "start", severity, message, old))
        self.recorder.submit(State(SEEN, now_ms))
        self.recorder.submit(State(_RUNNING, True))

    def _apply(self, config: Config) -> None:
        """Restart only the buses and outputs that have changed, and buses in trouble."""
        old, now = self.config, self.clock.monotonic()
        changed = [
            bus
            for name, bus in self.buses.items()
            if (bus.config, bus.devices) != (config.buses.get(name), _devices_on(config, name))
            or bus.broken
            or bus_status(bus, now).state == "hung"
        ]
        # First, so that no bus stands still while an output that hangs is waited for.
        self._stop_outputs(
            name
            for name in self._forwarders
            if (old.site, old.outputs[name]) != (config.site, config.outputs.get(name))
        )
        ended = self._stop_buses(changed)
        used = [bus for name, bus in config.buses.items() if _devices_on(config, name)]
        reusable = {bus.config.name: bus for bus in ended if bus.config in used}
        for bus in changed:
            if bus.config.name not in reusable:
                bus.master.line.retire()
        self.recorder.flush()
        for bus in changed:
            for name, device in bus.devices.items():
                if bus.config.name not in reusable or config.devices.get(name) != device:
                    self.recorder.latest.forget(name)
                    self._health.forget(name)
        self.config = config
        self.buses = {name: bus for name, bus in self.buses.items() if bus not in changed}
        self._start_parts(self._make_buses(config, reusable))

    def _make_buses(self, config: Config, reusable: dict[str, RunningBus]) -> dict[str, RunningBus]:
        """Those that have devices and are not running."""
        recorder = self.recorder
        memories = recorder.call(recorder.states.copy)
        for bus in config.buses.values():
            self._debts.setdefault(bus.port, PendingReplies(self._inherited_at))
        make_session = partial(Session, submit=recorder.submit, clock=self.clock, states=memories)
        return {
            name: RunningBus(
                bus, devices, make_session, self.clock, self._debts[bus.port], reusable.get(name)
            )
            for name, bus in config.buses.items()
            if name not in self.buses and (devices := _devices_on(config, name))
        }

    def _start_parts(self, buses: dict[str, RunningBus]) -> None:
        config = self.config
        self.recorder.configure(config)
        for position, bus in enumerate(buses.values()):
            bus.worker.hold_back = self.recorder.is_behind
            bus.start(self._schedule, position / len(buses))
        self.buses = self.buses | buses
        for name, output in config.outputs.items():
            if name not in self._forwarders:
                make = partial(make_output, output.output, config.site, output.options)
                forwarder = self._forwarder(name, make)
                self._forwarders = self._forwarders | {name: forwarder}
                forwarder.start()
        for name, reason in (*self._broken_devices().items(), *config.broken_outputs.items()):
            log.error("%s is left out: %s", name, reason)
            self.recorder.event("plugin", "critical", f"{name} is left out: {reason}")

    def _forwarder(self, name: str, make: Callable[[], Output]) -> Forwarder:
        return Forwarder(name, make, self.config.storage.path, self.recorder.submit, self.clock)

    def _stop_buses(self, buses: Iterable[RunningBus]) -> list[RunningBus]:
        """Returns those whose worker has ended. A hung one is left behind."""
        buses = list(buses)
        for bus in buses:
            bus.stop()
        until = self.clock.monotonic() + _BUS_STOP_SECONDS
        ended = [bus for bus in buses if bus.worker.join(until - self.clock.monotonic())]
        for bus in buses:
            if bus not in ended:
                bus.abandon()
        return ended

    def _stop_outputs(self, names: Iterable[str]) -> None:
        stopping = {name: self._forwarders[name] for name in names}
        self._forwarders = {n: each for n, each in self._forwarders.items() if n not in stopping}
        for forwarder in stopping.values():
            forwarder.stop()
        until = self.clock.monotonic() + _OUTPUT_STOP_SECONDS
        for forwarder in stopping.values():
            forwarder.join(until - self.clock.monotonic())

    def _wake_outputs(self, events: list[Event]) -> None:
        for forwarder in self._forwarders.values():
            forwarder.wake(urgent=bool(events))

    def _watch(self) -> None:
        clock_watch = ClockWatch(self.clock)
        own_alarms = OwnAlarms(self.clock, self.recorder.states.get(SEEN))
        health_at = alarms_at = self.clock.monotonic() + _FIRST_HEALTH_SECONDS
        while self._wait_for_tick():
            try:
                if self.clock.monotonic() >= alarms_at:
                    alarms_at = self.clock.monotonic() + _ALARM_SECONDS
                    with self._changing:
                        self._judge(own_alarms)
                if step := clock_watch.check():
                    log.warning(step.message)
                    self.recorder.submit(step)
                    self.recorder.submit(State(SEEN, step.time_ms))
                if step or self._schedule.is_stalled():
                    with self._changing:
                        self._schedule.realign()
                if self.clock.monotonic() >= health_at:
                    health_at = self.clock.monotonic() + HEALTH_SECONDS
                    with self._changing:
                        self._write_health()
            except Exception:
                log.exception("The collector's watch met an unexpected error, and goes on")

    def _judge(self, alarms: OwnAlarms) -> None:
        wait_seconds = self.recorder.longest_wait_seconds()
        for each in alarms.conditions(self.status(), self.config.storage.path, wait_seconds):
            self.recorder.submit(each)

    def _wait_for_tick(self) -> bool:
        """Wait for the watch's next round, and note a pause. False once the collector stops."""
        due_at = self.clock.monotonic() + _WATCH_SECONDS
        stopping = self._stopping.wait(_WATCH_SECONDS)
        if pause := pause_event(self.clock.monotonic() - due_at, self.clock.now_ms()):
            self.recorder.submit(pause)
        return not stopping

    def _write_health(self) -> None:
        self.recorder.submit(State(SEEN, self.clock.now_ms()))
        for bus in self.buses.values():
            bus.measure_load(self.clock.monotonic())
        alarms = self.recorder.pipeline.standing_alarms()
        for row in self._health.rows(self.status(), self.clock.now_ms(), alarms):
            self.recorder.submit(row)


def _devices_on(config: Config, bus: str) -> dict[str, DeviceConfig]:
    return {name: device for name, device in config.devices.items() if device.bus == bus}


def _differences(old: Config, new: Config) -> str:
    parts = []
    for section in ("buses", "devices", "outputs"):
        before, after = getattr(old, section), getattr(new, section)
        was_off, is_off = (set(c.disabled if section == "devices" else ()) for c in (old, new))
        for verb, names in {
            "added": after.keys() - before.keys() - was_off,
            "removed": before.keys() - after.keys() - is_off,
            "enabled": after.keys() & was_off,
            "disabled": before.keys() & is_off,
            "changed": {name for name in before.keys() & after if before[name] != after[name]},
        }.items():
            if names:
                parts.append(f"{section} {verb}: {', '.join(sorted(names))}")
    keys = ("site", "timezone", "day_starts", "storage", "web", "opcua")
    parts += [f"{key} changed" for key in keys if getattr(old, key) != getattr(new, key)]
    return f"The configuration was reloaded; {'; '.join(parts) or 'nothing changed'}."
