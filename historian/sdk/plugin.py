"""The base class that adapters and outputs share, and the version of the SDK."""

from typing import ClassVar

from historian.sdk.options import Options

SDK_VERSION = 2
"""Increases when something is added to the SDK. Plugins for earlier versions keep working."""


class Plugin:
    """A class that is registered as an entry point.

    The first line of its docstring is its title.
    """

    sdk_version: ClassVar[int]
    """The SDK version that the plugin needs."""
    options_model: ClassVar[type[Options]] = Options
    """The plugin's own configuration keys."""


def has_version_2(plugin: Plugin | type[Plugin]) -> bool:
    """Return whether the core may use the members that SDK version 2 added."""
    return getattr(plugin, "sdk_version", 1) >= 2  # `Bench` accepts an adapter without a version.
