"""The one interface through which servers and commands use the plant. It is not public.

`ServerPlant` is the running collector. `History` is the stored part, which also works without a
collector and in any process. Neither can write to an instrument. An output gets the public `Plant`
in `output.py` instead, which has no actions and uses only public types.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from typing import Any, Protocol

from historian.model.alarms import ActiveAlarm
from historian.model.audits import Audited
from historian.model.clock import Clock
from historian.model.downtime import Interruption
from historian.model.events import Event, Severity
from historian.model.messages import Observation
from historian.model.periods import Calendar, Period
from historian.model.queries import Gap, Query, ReportRow, Rows, Selection, Trend
from historian.model.samples import Sample
from historian.model.shelves import Shelf
from historian.model.site import PointInfo, Site
from historian.model.spans import Span
from historian.model.statements import Statement
from historian.model.status import Status

Throttle = Callable[[Iterable[Any]], Iterator[Any]]
"""Yields the records of a long read. It may wait between them, or raise to end the read."""


class History(AbstractContextManager["History", None], Protocol):
    """Reads the store until its `with` block ends. Any method raises a Failure if it cannot.

    `select` and `select_counter` check what a user typed, and raise a UsageError for a mistake.
    A `Selection` that a program makes itself is not checked: an unknown name gives no records.
    """

    calendar: Calendar
    """The site's days and months. A closed month keeps those with which it was closed."""

    def select(
        self,
        device: str | None = None,
        points: Sequence[str] = (),
        start: str | None = None,
        end: str | None = None,
    ) -> Selection:
        """Check the names, and parse the times as `--from` and `--to`."""

    def select_counter(
        self, device: str, point: str, start: str | None = None, end: str | None = None
    ) -> Selection:
        """Select one counter, which may be named by its `_delta` point."""

    def samples(self, selection: Selection, *, newest_first: bool = False) -> Iterator[Sample]:
        """Return the stored samples in time order."""

    def series(
        self, selection: Selection, stops_ms: Sequence[int], *, newest_first: bool = False
    ) -> Iterator[Sample]:
        """Return one point's samples, with a bad sample where a value ends and none follows.

        `stops_ms` are the sorted times at which collecting stopped.
        """

    def query(self, query: Query) -> Rows[Any]:
        """Return the samples or aggregates that a user asked for, or raise a UsageError."""

    def trend(
        self,
        device: str,
        point: str,
        start_ms: int,
        end_ms: int,
        buckets: int,
        codes: bool = False,
        *,
        rough: bool = False,
    ) -> Trend:
        """Divide a range into buckets of a round length, of which at most this many fill it.

        The range can cut the first and the last bucket, and no bucket lies in the future. An hour
        whose samples have expired is not divided, so the buckets can extend beyond the range.

        With `codes`, each bucket also lists the different values that the point had. A `rough`
        trend is read from the hourly summaries only, which is fast enough for many small pictures.
        """

    def trends(
        self,
        points: Sequence[tuple[str, str]],
        start_ms: int,
        end_ms: int,
        buckets: int,
        codes: Collection[tuple[str, str]] = (),
    ) -> list[Trend]:
        """Return the `trend` of each pair of a device and a point, faster than one by one."""

    def report(self, counter: Selection, by: Period) -> Rows[ReportRow]:
        """Return the consumption of one counter in each period."""

    def known_times(self, counter: Selection) -> list[tuple[int, int]]:
        """Return the parts of a closed range in which one counter is measured or estimated."""

    def audited(self, device: str) -> Audited:
        """Return a device's settings and tables as they were last read, without secret ones."""

    def statement(self, name: str, start: str | None = None, end: str | None = None) -> Statement:
        """Return a configured statement. The times are those of `--from` and `--to`."""

    def events(
        self,
        selection: Selection,
        kind: str | None = None,
        *,
        newest_first: bool = False,
        limit: int | None = None,
        devices: Sequence[str] | None = None,
    ) -> Rows[Event]:
        """Return the events in time order. With `devices`, return only theirs."""

    def gaps(self, selection: Selection) -> Rows[Gap]:
        """Return the gaps of one device, including the collector's downtime."""

    def downtime(self) -> list[Interruption]:
        """Return the times in which the collector did not collect, in time order."""

    def alarms(self) -> Rows[ActiveAlarm]:
        """Return the active alarms by state, with shelved ones last, then by severity and age."""

    def shelves(self) -> list[Shelf]:
        """Return the shelves that are in effect, in the order in which they end."""

    def doubtful_steps(self, device: str | None = None) -> Rows[Span]:
        """Return the doubtful steps of counters, reviewed or not. The device's name is checked."""

    def backlog(self, output: str) -> int:
        """Return the number of stored samples that an output has not sent."""

    def simulated_ranges(self) -> list[list[int]] | None:
        """Return the start and end of each range of generated history. None for a real plant."""


class ServerPlant(Protocol):
    """The running collector. Its methods may be called from any thread.

    It has four actions: `ack`, `shelve`, `unshelve` and `enter`. They take what the commands take,
    wait until the result is on disk, and return the sentences that say what was done. They raise a
    UsageError for a mistake, and another Failure if the collector cannot act at present. The server
    must check that `user` may act. The log names that user as `NAME (web)`.
    """

    is_demo: bool
    """Whether `historian demo` runs it. Its configuration and its store cannot make this true."""

    @property
    def site(self) -> Site:
        """The site and its devices. Read it again for each use, because a reload replaces it."""

    @property
    def clock(self) -> Clock:
        """The clock that gives the samples their times."""

    def points(self, device: str) -> Sequence[PointInfo] | None:
        """Return a device's points, the main one first. None if the device is not running."""

    def latest(self, device: str) -> list[Sample]:
        """Return each point's newest sample.

        A sample that is older than its hold time is bad, with the reason `stale`.
        """

    def latest_polls(self, device: str) -> list[Observation]:
        """Return the newest poll of each group of points, as the same object until it changes."""

    def raw_registers(self, device: str, function: int, start: int, count: int) -> bytes | int:
        """Return what a mirrored device last sent for a read with Modbus function 1 to 4.

        The result is the data of the reply, or an exception code if that data is unknown, old or
        locked. This never waits, and sends nothing to the device.
        """

    def subscription(self, listener: Callable[[list[Event]], None]) -> AbstractContextManager[None]:
        """Call `listener` after each commit, with the events in it. It must not block."""

    def status(self) -> Status:
        """Return the state of the store, the buses, the devices and the outputs."""

    def history(self, throttle: Throttle = iter) -> History:
        """Open the store for reading."""

    def history_opener(self) -> Callable[[], History]:
        """Return a function that opens the store, and that can be pickled for another process.

        The result knows only the devices and points that have stored something.
        """

    def full_history_opener(self) -> Callable[[], History]:
        """Return a function like that of `history_opener`, which gives the commands' answers.

        It loads the plugins, and holds the text of the configuration. It does not follow a reload.
        """

    def log_event(self, subject: str, severity: Severity, message: str) -> None:
        """Add an event of the kind `collector` to the event log, without blocking."""

    def report_port(self, port: str, error: str) -> None:
        """Say why a server cannot use its serial port, or "" if it can, for status and alarms."""

    def fault_and_advice(self, alarm: ActiveAlarm) -> tuple[str, str]:
        """Return what is wrong and what to try, as notifications do. The advice may be empty."""

    def ack(self, user: str, device: str, alarm: str, note: str) -> list[str]:
        """Acknowledge an active alarm."""

    def shelve(
        self, user: str, device: str | None, alarm: str | None, duration: str, note: str
    ) -> list[str]:
        """Shelve one alarm. Without `alarm` shelve the device, and without `device` the site."""

    def unshelve(self, user: str, device: str | None, alarm: str | None, note: str) -> list[str]:
        """End a shelf, and every narrower shelf within it."""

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
        """Store a manual value, or correct one."""
