"""The order of the stages."""

from collections.abc import Mapping
from typing import Any

from historian.config.model import Config
from historian.model.batch import Changes, State
from historian.model.clock import Clock
from historian.model.events import Event, Row
from historian.model.findings import Finding, Observation
from historian.pipeline.catalogue import Catalogue
from historian.pipeline.quality import QualityLog


class Pipeline:
    """Used by one thread. `states` are all that the store holds."""

    def __init__(self, config: Config, states: Mapping[str, Any], clock: Clock) -> None:
        self._config, self._clock = config, clock
        self._quality = QualityLog()
        self._catalogue = Catalogue(states)

    def configure(self, config: Config, changes: Changes) -> None:
        """Follow the configuration, at the start of collecting and after each reload."""
        self._config = config

    def process(self, finding: Finding, changes: Changes) -> None:
        match finding:
            case Observation():
                self._observe(finding, changes)
            case Event():
                changes.events.append(finding)
            case Row():
                changes.rows.append(finding)
            case State():
                changes.states[finding.key] = finding.value

    def tick(self, changes: Changes) -> None:
        """Do what the passing of time calls for. Comes before each commit."""

    def _observe(self, observation: Observation, changes: Changes) -> None:
        poll = self._quality.process(observation, changes)
        if poll.has_samples():
            changes.polls.append(poll)
            if observation.answered:
                self._catalogue.process(poll, observation.monotonic, changes)
