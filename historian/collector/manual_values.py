"""Reads the stored samples of each manual point whose live value or alarms may have changed.

The store is the only source of manual values. A point is read when collecting starts, after a
reload, after a commit that changes its samples, when one of its alarms is due, and after a jump of
the clock.
"""

import logging
from math import inf

from historian.collector.background import BackgroundWork
from historian.model.batch import Changes
from historian.model.calculations import PointName
from historian.model.clock import Clock
from historian.model.errors import Failure
from historian.model.states import IMPORT_PROGRESS
from historian.pipeline.manual import ManualPoints

log = logging.getLogger(__name__)

_JUMP_SECONDS = 1.0
_RETRY_MS = 60_000


class ManualValues:
    """Runs on the recorder's thread. Without `restart`, it reads only points that are changed."""

    def __init__(self, manual: ManualPoints, background: BackgroundWork, clock: Clock) -> None:
        self._manual, self._clock = manual, clock
        self._reader, self._staged = background.reader, background.staged
        self._read_at_ms: dict[PointName, float] = {}
        self._importing: set[PointName] = set()
        self._clock_offset: float | None = None

    def restart(self, changes: Changes) -> None:
        """Mark all manual points for reading. Call this after the pipeline is configured."""
        self._manual.start_waiting(changes)
        self._read_at_ms = dict.fromkeys(self._manual.points, -inf)
        self._clock_offset = self._clock.wall() - self._clock.monotonic()

    def committed(self, changes: Changes) -> None:
        """Mark the manual points whose samples a commit has changed.

        An import is stored in parts. Its points wait for the last part, so that older rows of the
        file do not raise alarms.
        """
        if not self._manual.points:
            return
        layouts = {poll.layout for poll in changes.polls}
        changed = {(layout.device, point) for layout in layouts for point in layout.index}
        changed.update((each.device, each.point) for each in changes.erasures)
        changed &= self._manual.points.keys()
        if not self._staged.left_bytes:
            changed, self._importing = changed | self._importing, set()
        elif IMPORT_PROGRESS.is_changed(changes):
            changed, self._importing = set(), changed | self._importing
        self._read_at_ms |= dict.fromkeys(changed & self._manual.points.keys(), -inf)

    def has_work(self) -> bool:
        soonest_ms = min(self._read_at_ms.values(), default=inf)
        return soonest_ms <= self._clock.now_ms() or self._has_clock_jumped()

    def update(self, changes: Changes) -> None:
        """Read each point that is marked or due. The caller must have the use of the pipeline."""
        if self._has_clock_jumped():
            self.restart(changes)
        now_ms = self._clock.now_ms()
        for name in [name for name, at_ms in self._read_at_ms.items() if at_ms <= now_ms]:
            self._read_at_ms[name] = now_ms + _RETRY_MS
            polls = self._reader.polls(name[0], [name[1]], newest_first=True)
            try:
                self._read_at_ms[name] = self._manual.update(name, polls, changes)
            except Failure as failure:
                log.error("The manual value %s.%s cannot be read: %s", *name, failure)
                self._manual.forget(name)

    def _has_clock_jumped(self) -> bool:
        if self._clock_offset is None or not self._read_at_ms:
            return False
        offset = self._clock.wall() - self._clock.monotonic()
        return abs(offset - self._clock_offset) >= _JUMP_SECONDS
