"""One configured bus at work: its master, its devices' sessions, their worker and their jobs."""

import logging
from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import partial

from historian.collector.schedule import Schedule
from historian.config.model import BusConfig, DeviceConfig
from historian.modbus.errors import PortBusy, PortError
from historian.model.clock import Clock
from historian.model.errors import Failure
from historian.sources.modbus.device.session import Session
from historian.sources.modbus.line.master import Master
from historian.sources.modbus.line.pending import PendingReplies
from historian.sources.modbus.line.ports import make_port
from historian.sources.modbus.line.worker import Routine, Worker

log = logging.getLogger(__name__)

MakeSession = Callable[[DeviceConfig, Master], Session]


class RunningBus:
    """Runs once. A reload makes a new one, which takes over whatever has not changed."""

    def __init__(
        self,
        config: BusConfig,
        devices: Mapping[str, DeviceConfig],
        make_session: MakeSession,
        clock: Clock,
        debts: PendingReplies,
        previous: "RunningBus | None" = None,
    ) -> None:
        self.config, self.devices = config, devices
        self.master: Master = (
            previous.master if previous else Master(make_port(config), config.retries, clock, debts)
        )
        self.sessions: dict[str, Session] = {}
        self.broken: dict[str, str] = {}
        """The devices whose adapter could not be set up, with the reason."""
        routines: dict[Session, list[Routine]] = {}
        for name, device in devices.items():
            kept = previous and previous.devices.get(name) == device and previous.sessions.get(name)
            try:
                session = kept or make_session(device, self.master)
                routines[session] = session.routines()
                self.sessions[name] = session
            except (Exception, SystemExit) as error:
                self.broken[name] = f"its adapter raised {error!r}"
        self.master.stations = [session.station for session in self.sessions.values()]
        everything = [routine for own in routines.values() for routine in own]
        self.worker = Worker(config.name, self.master, everything, clock)
        for session, own in routines.items():
            session.on_return = partial(self.worker.trigger, [each for each in own if each.task])
        self._cancels: list[Callable[[], None]] = []
        self.load = 0.0
        self._measured = clock.monotonic(), self.master.busy_seconds

    def claim_port(self) -> None:
        """Raise a Failure if another program holds the serial port. A missing one may yet come."""
        if "://" in self.config.port:
            return
        try:
            self.master.line.open(0)
        except PortBusy as error:
            raise Failure(
                f"Bus {self.config.name}: {error}, perhaps another collector. "
                "A line has one master: stop the other, or choose another port."
            ) from None
        except PortError as error:
            log.warning("Bus %s: %s; it will be tried again", self.config.name, error)

    def start(self, schedule: Schedule, phase: float) -> None:
        """`phase`, from 0 to 1, spreads many buses over a second so that they do not queue up."""
        by_interval: dict[float, list[Routine]] = defaultdict(list)
        for routine in self.worker.routines:
            if routine.every_seconds:
                by_interval[routine.every_seconds].append(routine)
        self.worker.start()
        self._cancels = [
            schedule.add(partial(self.worker.trigger, due), seconds, phase * min(seconds, 1.0))
            for seconds, due in by_interval.items()
        ]

    def measure_load(self, now: float) -> None:
        """Set `load` to the share of the time since the last call that requests took."""
        (since, before), busy_seconds = self._measured, self.master.busy_seconds
        self._measured = now, busy_seconds
        self.load = min((busy_seconds - before) / max(now - since, 0.001), 1.0)

    def stop(self) -> None:
        """Ask the worker to end. Its port stays open."""
        while self._cancels:
            self._cancels.pop()()
        self.worker.stop()

    def abandon(self) -> None:
        """Cut a hung worker off. What it has read would be out of date by the time it woke."""
        self.worker.abandon()
        for session in self.sessions.values():
            session.out.submit = lambda finding: None
