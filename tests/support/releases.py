"""Runs Python against the code of another commit."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
FIRST_RELEASE = "10ffa0b"
_PACKAGES = {"adapters": "historian_adapters", "dashboards": "historian_dashboards"}


def has_commit(commit):
    command = ["git", "-C", ROOT, "cat-file", "-e", f"{commit}^{{commit}}"]
    return bool(shutil.which("git")) and not subprocess.run(command, capture_output=True).returncode


def run_release(commit, arguments, **options):
    """The finished process of Python in a copy of that commit, which also has today's world."""
    with tempfile.TemporaryDirectory(prefix="release-") as name:
        folder = Path(name)
        command = ["git", "-C", ROOT, "archive", commit, "historian", "tests/support", *_PACKAGES]
        subprocess.run(["tar", "-x"], input=subprocess.check_output(command), cwd=name, check=True)
        # Under their import names, these come before the packages that are installed.
        for source, package in _PACKAGES.items():
            (folder / source).rename(folder / package)
        shutil.copytree(ROOT / "tests" / "world", folder / "tests" / "world")
        shutil.copy(__file__, folder / "tests" / "support")
        (folder / "tests" / "__init__.py").touch()
        command = [sys.executable, *map(str, arguments)]
        return subprocess.run(command, cwd=name, env=os.environ | {"PYTHONPATH": name}, **options)
