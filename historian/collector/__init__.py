"""The running collector: its threads, its schedule, and its watch on itself."""

from historian.collector.collector import Collector

__all__ = ["Collector"]
