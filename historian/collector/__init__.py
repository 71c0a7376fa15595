"""The running collector: its threads, its schedule, and the commands that reach it."""

from historian.collector.collector import Collector

__all__ = ["Collector"]
