"""A new adapter's package, made from the templates beside this module."""

from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from string import Template

from historian.config import plugins
from historian.model import names
from historian.model.errors import UsageError
from historian.sdk import SDK_VERSION

_PLACES = {
    "pyproject.toml": "pyproject.toml",
    "README.md": "README.md",
    "gitignore": ".gitignore",
    "adapter.py": "src/$package/__init__.py",
    "simulator.py": "src/$package/simulator.py",
    "example.toml": "src/$package/example.toml",
    "test.py": "tests/test_$name.py",
}
"""Where each template goes."""


def write_package(name: str, parent: Path) -> Path:
    """Make the package in a new folder of `parent`, and return that. Nothing is overwritten."""
    if fault := _name_fault(name):
        raise UsageError(f"{name!r} cannot name an adapter: {fault}")
    words = name.split("_")
    values = {
        "name": name,
        "package": f"historian_{name}",
        "distribution": "-".join(["historian", *filter(None, words)]),
        "Name": "".join(map(str.capitalize, words)),
        "sdk_version": SDK_VERSION,
    }
    folder = parent / str(values["distribution"])
    try:
        folder.mkdir()
    except FileExistsError:
        raise UsageError(f"{folder} exists and is left as it is; choose another name") from None
    for template, place in _PLACES.items():
        text = files(__name__).joinpath(f"{template}.template").read_text(encoding="utf-8")
        path = folder / Template(place).substitute(values)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(Template(text).substitute(values), encoding="utf-8")
    return folder


def _name_fault(name: str) -> str:
    """An adapter's name is also its measurement's and its package's."""
    if fault := names.measurement_fault(name):
        return fault
    if name in plugins.adapter_names() or find_spec(f"historian_{name}"):
        return "something that is installed has the name; choose another"
    return ""
