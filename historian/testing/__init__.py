"""Provides the test kit for plugins. These names keep working in every later release."""

from historian.testing.batches import make_batch
from historian.testing.bench import Bench
from historian.testing.conformance import check_adapter
from historian.testing.line import SimulatedLine
from historian.testing.plant import FakePlant
from historian.testing.ports import ScriptedPort
from historian.testing.simulator import Refuse, RegisterSimulator, Simulator, Wave
from historian.testing.source_bench import SourceBench
from historian.testing.wire import Request

__all__ = [
    "Bench",
    "FakePlant",
    "Refuse",
    "RegisterSimulator",
    "Request",
    "ScriptedPort",
    "SimulatedLine",
    "Simulator",
    "SourceBench",
    "Wave",
    "check_adapter",
    "make_batch",
]
