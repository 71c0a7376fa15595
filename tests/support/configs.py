"""Configurations from text, and plugins that are installed for one test."""

import sys
import textwrap
from contextlib import contextmanager
from pathlib import Path

import pytest

from historian.config import plugins
from historian.config.load import parse_config
from historian.model.errors import UsageError

PLANT = """\
site = "plant"
{top}
[buses.line1]
port = "{port}"
{bus}
[devices.meter]
adapter = "modbus"
bus = "line1"
address = {address}
{device}
[devices.meter.points.flow]
register = 0
{point}
"""


def plant(top="", bus="", device="", point="", port="/dev/ttyS9", address=1):
    """One bus, device and point, each with more lines. Whole tables can follow `point`."""
    return PLANT.format(top=top, bus=bus, device=device, point=point, port=port, address=address)


def parsed(text, folder=Path("/plant"), **options):
    return parse_config(text, folder, **options)


def refusal(text, folder=Path("/plant")):
    with pytest.raises(UsageError) as caught:
        parse_config(text, folder)
    return str(caught.value)


@contextmanager
def plugin_installer(folder):
    """Yields `install(name, source)`, which makes a real distribution of a class `Plugin`."""
    modules = []

    def install(name, source, group=plugins.ADAPTERS):
        module = f"plugin_{name}_{len(modules)}"
        modules.append(module)
        info = folder / module / f"{module}-1.0.dist-info"
        info.mkdir(parents=True)
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {module}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(f"[{group}]\n{name} = {module}:Plugin\n")
        code = "from historian.sdk import *\n" + textwrap.dedent(source)
        (info.parent / f"{module}.py").write_text(code)
        sys.path.append(str(info.parent))
        plugins.installed.cache_clear()
        return module

    try:
        yield install
    finally:
        for module in modules:
            sys.path.remove(str(folder / module))
            sys.modules.pop(module, None)
        plugins.installed.cache_clear()
