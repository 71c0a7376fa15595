"""The recorder's work on the past: it finishes an import, and writes the `consumption` rows."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from historian.config.model import Config
from historian.history.consumption import Consumption
from historian.history.importing.staged import PROGRESS_KEY, StagedImport
from historian.history.periods import Calendar
from historian.model.batch import Changes
from historian.store import Reader


class Books:
    """Used by the recorder's thread. With `catch_up`, it also does what earlier writers left."""

    def __init__(self, folder: Path, states: Mapping[str, Any], *, catch_up: bool) -> None:
        self.reader = Reader(folder)
        self.staged = StagedImport(folder, states)
        self._consumption = Consumption(states)
        self._catch_up = self._unlisted = catch_up

    def committed(self, changes: Changes) -> None:
        """Learn what is now in the store."""
        self._consumption.note(span[:2] for span in changes.spans)
        if self._catch_up and PROGRESS_KEY in changes.states:
            self.staged.tidy()

    def step(self, config: Config, now_ms: int, changes: Changes) -> bool:
        """Add a little work to `changes`. True if more can be done before they are committed."""
        if self.staged.left_bytes or PROGRESS_KEY in changes.states:
            # Periods wait for the whole import, so that each is written once.
            if self._catch_up and self.staged.left_bytes:
                self.staged.step(changes, now_ms)
            return False
        if self._unlisted:
            self._consumption.note(self.reader.counters())
            self._unlisted = False
        return self._consumption.step(
            self.reader, Calendar(config.timezone, config.day_starts), changes
        )
