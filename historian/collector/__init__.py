"""The running collector: its threads, its schedule, and the checks of its own health."""

from historian.collector.collector import Collector

__all__ = ["Collector"]
