"""What adapters and outputs have in common."""

from typing import ClassVar

from historian.sdk.options import Options

SDK_VERSION = 2
"""Rises when the SDK gains something. A plugin written for an earlier version keeps working."""


class Plugin:
    """A class that an entry point names. The first line of its docstring is its title."""

    sdk_version: ClassVar[int]
    """The SDK version that the plugin needs."""
    options_model: ClassVar[type[Options]] = Options
    """The plugin's own configuration keys."""
