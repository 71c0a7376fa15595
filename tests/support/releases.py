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


def unpack_release(commit, folder):
    """Copy that commit's packages into `folder`. On PYTHONPATH, they hide the installed ones."""
    command = ["git", "-C", ROOT, "archive", commit, "historian", "tests/support", *_PACKAGES]
    subprocess.run(["tar", "-x"], input=subprocess.check_output(command), cwd=folder, check=True)
    for source, package in _PACKAGES.items():
        (folder / source).rename(folder / package)


def run_release(commit, arguments, **options):
    """Run Python in a copy of that commit, with the present tests/world. Return the process."""
    with tempfile.TemporaryDirectory(prefix="release-") as name:
        folder = Path(name)
        unpack_release(commit, folder)
        shutil.copytree(ROOT / "tests" / "world", folder / "tests" / "world")
        shutil.copy(__file__, folder / "tests" / "support")
        (folder / "tests" / "__init__.py").touch()
        command = [sys.executable, *map(str, arguments)]
        return subprocess.run(command, cwd=name, env=os.environ | {"PYTHONPATH": name}, **options)
