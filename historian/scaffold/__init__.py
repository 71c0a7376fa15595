"""Creates the package of a new adapter from the templates in this folder.

An existing folder is never changed.
"""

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
"""The path of each template's file within the new package."""


def write_package(name: str, parent: Path) -> Path:
    """Create the package in a new folder inside `parent`, and return that folder."""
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
        raise UsageError(f"{folder} exists and was not changed; choose another name") from None
    for template, place in _PLACES.items():
        text = files(__name__).joinpath(f"{template}.template").read_text(encoding="utf-8")
        path = folder / Template(place).substitute(values)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(Template(text).substitute(values), encoding="utf-8")
    return folder


def _name_fault(name: str) -> str:
    """Return why `name` cannot be used, or "". It also names the measurement and the package."""
    if fault := names.measurement_fault(name):
        return fault
    if name in plugins.device_type_names() or find_spec(f"historian_{name}"):
        return "an adapter or package that is installed has the name; choose another"
    return ""
