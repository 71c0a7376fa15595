"""Packages built and installed into a clean environment, with nothing downloaded."""

import shutil
import sys
import sysconfig
import venv
from pathlib import Path

from scripts.trial import run

ROOT = Path(__file__).parents[2]
INSTALLED_AS = {
    "historian": "historian",
    "adapters": "historian_adapters",
    "dashboards": "historian_dashboards",
}
OFFLINE = ("--no-deps", "--no-index", "--no-build-isolation", "--disable-pip-version-check")


def copy_source(tmp_path):
    """A copy of the working tree's product, since building leaves files behind."""
    source = tmp_path / "source"
    for folder in INSTALLED_AS:
        shutil.copytree(
            ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
    for file in ("pyproject.toml", "MANIFEST.in", "README.md", ".gitignore"):
        shutil.copy(ROOT / file, source)
    return source


def as_wheel(source):
    run(sys.executable, "-m", "pip", "wheel", *OFFLINE, ".", cwd=source)
    return next(source.glob("*.whl"))


def make_environment(home):
    """Returns its site-packages."""
    venv.create(home, symlinks=True)
    (packages,) = home.glob("lib/python*/site-packages")
    # Lends the dependencies but not the editable install, which is itself a .pth file there.
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    return packages


def install(home, *packages):
    pip = (home / "bin/python", "-m", "pip", "install", "--ignore-installed", "--no-compile")
    run(*pip, *OFFLINE, *packages, cwd=home)
