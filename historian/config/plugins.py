"""Finds adapters and outputs by their entry points.

Only the requested plugins are imported. Loading an installed plugin either returns a usable class
or raises `BrokenPlugin`, whatever the plugin does when it is imported.
"""

import traceback
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, TypeVar

from historian.config.schema import RESERVED_KEYS, keys_of, model_at
from historian.model import names
from historian.model.errors import Failure, UsageError
from historian.sdk import SDK_VERSION, Adapter, Options, Output
from historian.sdk.device_type import DeviceType
from historian.sdk.plugin import Plugin
from historian.sdk.source import Source

ADAPTERS, OUTPUTS = "historian.adapters", "historian.outputs"
PROFILES = "historian.profiles"
OWN_PACKAGE = "field-historian"
PLUGIN_FAILURES = (Exception, SystemExit)
"""The exceptions to catch from a plugin's code. They include `sys.exit`, but not Ctrl-C."""

_P = TypeVar("_P", bound=Plugin)


class UnknownPlugin(UsageError):
    """No installed package offers this name."""


class BrokenPlugin(Failure):
    """The plugin is installed, but cannot be used."""


def adapter_names() -> list[str]:
    """Return the names that `load_adapter` takes, without importing any adapter."""
    return [
        name
        for name, entries in sorted(installed(ADAPTERS).items())
        if not any(each.module.startswith("historian.sources.") for each in entries)
    ]


def device_type_names() -> list[str]:
    """Return the names of all installed adapters, also of those that do not use Modbus."""
    return sorted(installed(ADAPTERS))


def load_adapter(name: str) -> type[Adapter]:
    """Import one Modbus adapter. Raises UnknownPlugin or BrokenPlugin."""
    return _load(ADAPTERS, "adapter", name, Adapter)


def load_device_type(name: str) -> type[DeviceType]:
    """Import one Modbus adapter or `Source`. Raises UnknownPlugin or BrokenPlugin."""
    return _load(ADAPTERS, "adapter", name, DeviceType)


def load_output(name: str) -> type[Output]:
    """Import one output type. Raises UnknownPlugin or BrokenPlugin."""
    return _load(OUTPUTS, "output type", name, Output)


@cache
def installed(group: str) -> dict[str, list[EntryPoint]]:
    """Return the entry points of each name. A plugin replaces a built-in one of the same name.

    Call `installed.cache_clear()` to find plugins that were installed since the first call.
    """
    found: dict[str, list[EntryPoint]] = {}
    for entry in entry_points(group=group):
        offers = found.setdefault(entry.name, [])
        if all(offer.value != entry.value for offer in offers):
            offers.append(entry)
    return {
        name: [each for each in offers if not _is_built_in(each)] if len(offers) > 1 else offers
        for name, offers in found.items()
    }


def _is_built_in(entry: EntryPoint) -> bool:
    return entry.dist is not None and entry.dist.name == OWN_PACKAGE


def _load(group: str, kind: str, name: str, base: type[_P]) -> type[_P]:
    entries = installed(group).get(name)
    if not entries:
        remedy = names.suggest(name, sorted(installed(group)))
        raise UnknownPlugin(f'no {kind} "{name}" is installed; {remedy}')
    packages = " and ".join(sorted(each.dist.name if each.dist else each.value for each in entries))
    if len(entries) > 1:
        raise BrokenPlugin(f"{packages} each offer the {kind} {name!r}; uninstall all but one")
    try:
        plugin: type[_P] = entries[0].load()
        fault = _class_fault(plugin, base)
    except PLUGIN_FAILURES as error:
        cause = f"{type(error).__name__}: {error}{place_of(error, entries[0].module)}"
        fault = f"failed to load ({cause}); correct, reinstall or upgrade it"
    if fault:
        raise BrokenPlugin(f"the {kind} {name!r} of {packages} {fault}")
    return plugin


def place_of(error: BaseException, module: str) -> str:
    """Return the last line of the plugin's own code in the traceback, to help its author."""
    package, place = module.partition(".")[0], ""
    for frame, line in traceback.walk_tb(error.__traceback__):
        if frame.f_globals.get("__name__", "").partition(".")[0] == package:
            place = f", at {frame.f_code.co_filename}:{line}"
    return place


def _class_fault(plugin: Any, base: type[Plugin]) -> str:
    """Return why a class cannot be used as an adapter or an output, or "" if it can."""
    bases = (Adapter, Source) if base is DeviceType else (base,)
    if not (isinstance(plugin, type) and issubclass(plugin, bases)):
        if isinstance(plugin, type) and issubclass(plugin, Source) and base is Adapter:
            return "is not read over Modbus"
        return f"is not a subclass of historian.sdk.{bases[0].__name__}"
    needed = getattr(plugin, "sdk_version", None)
    if type(needed) is not int or needed < 1:
        return f"does not state the SDK version it needs; add `sdk_version = {SDK_VERSION}`"
    if needed > SDK_VERSION:
        return f"needs SDK version {needed}, but this is {SDK_VERSION}; upgrade field-historian"
    model: Any = plugin.options_model
    if not (isinstance(model, type) and issubclass(model, Options)):
        return "has an options_model that is not a subclass of historian.sdk.Options"
    model.model_rebuild()
    shadowed = keys_of(model).keys() & RESERVED_KEYS["output" if base is Output else "device"]
    if base is not Output and (point_model := model_at(model, ("points", "any"))):
        shadowed |= keys_of(point_model).keys() & RESERVED_KEYS["point"]
    if shadowed:
        return f"has an option with the name of a common key: rename {', '.join(sorted(shadowed))}"
    return ""
