"""Lets another process open the history with the configuration that the collector runs."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from historian.config.load import config_of_text
from historian.config.model import Config
from historian.history.stored import StoredHistory
from historian.model.errors import Failure, UsageError
from historian.sdk.plant import History


@dataclass
class ConfiguredOpener:
    """It can be pickled until its first call, which loads the configuration as a command does."""

    path: Path
    text: str

    def __call__(self) -> History:
        return StoredHistory(self._config)

    @cached_property
    def _config(self) -> Config:
        try:
            return config_of_text(self.path, self.text, storage_only=True)
        except UsageError as error:  # A profile has changed. It is not the caller's mistake.
            raise Failure(f"The configuration cannot be loaded again: {error}") from None
