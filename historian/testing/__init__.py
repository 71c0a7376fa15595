"""The test kit for adapters. These names keep working in every later release."""

from historian.testing.line import SimulatedLine
from historian.testing.simulator import Refuse, RegisterSimulator, Simulator, Wave
from historian.testing.wire import Request

__all__ = ["Refuse", "RegisterSimulator", "Request", "SimulatedLine", "Simulator", "Wave"]
