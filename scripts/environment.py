"""Creates `.venv` on first use, and updates it when pyproject.toml or constraints.txt changes.

This file avoids new syntax, so that a Python that is too old can still print a clear message.
"""

import fcntl
import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv"
BIN = VENV / "bin"
_PYTHON = BIN / "python"
_UNFINISHED = VENV / "unfinished"
_MADE_IN = VENV / "made-in"


def prepare(extra=""):
    """Install the project and the packages of `extra` into `.venv`, or exit with the reason."""
    try:
        with Path(__file__).open() as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)  # Only one process installs at a time.
            if not _usable():
                _create()
            _install(extra)
    except KeyboardInterrupt:
        sys.exit(130)
    except OSError as error:
        sys.exit(f"Cannot set up {VENV}: {error}")


def _usable():
    moved = _MADE_IN.exists() and _MADE_IN.read_bytes() != bytes(ROOT)
    return _PYTHON.exists() and not _UNFINISHED.exists() and not moved


def _base_python():
    if sys.version_info >= (3, 11):  # noqa: UP036
        return sys.executable
    for minor in range(11, 30):
        newer = shutil.which(f"python3.{minor}")
        if newer and _succeeds(newer, "-c", ""):
            return newer
    sys.exit(
        f"Field Historian needs Python 3.11 or later, and this is {sys.version.split()[0]}.\n"
        "Install a newer one (Ubuntu 22.04: apt install python3.11-venv), then run this again."
    )


def _create():
    python = _base_python()
    if not _succeeds(python, "-c", "import ensurepip, venv"):
        sys.exit(
            f"{python} cannot make a virtual environment. Install its venv module\n"
            "(Debian, Ubuntu: apt install python3-venv), then run this again."
        )
    if VENV.exists():
        shutil.rmtree(VENV)
    VENV.mkdir()
    _UNFINISHED.touch()
    _MADE_IN.write_bytes(bytes(ROOT))
    if subprocess.call([python, "-m", "venv", "--without-pip", VENV], stdout=sys.stderr):
        sys.exit(f"Could not make {VENV}; the reason is above.")


def _install(extra):
    inputs = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt"))
    digest = hashlib.sha256(inputs + os.fsencode(_PYTHON.resolve())).hexdigest()
    stamps = [VENV / f"installed-{name}" for name in ("project", extra) if name]
    if all(stamp.exists() and stamp.read_text() == digest for stamp in stamps):
        return
    print(f"Installing into {VENV}. This is done once and takes a minute.", file=sys.stderr)
    if not _succeeds(_PYTHON, "-m", "pip", "--version"):
        _succeeds(_PYTHON, "-m", "ensurepip")
    command = [_PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    command += ["-c", "constraints.txt", "-e", f".[{extra}]" if extra else "."]
    _UNFINISHED.touch()  # A killed pip can leave an incomplete package; `.venv` is then rebuilt.
    code = subprocess.call(command, cwd=ROOT, stdin=subprocess.DEVNULL, stdout=sys.stderr)
    if code >= 0:
        _UNFINISHED.unlink()
    if code:
        sys.exit("The install failed; the reason is above. It needs PyPI. Run this again to retry.")
    for stamp in stamps:
        stamp.write_text(digest)


def _succeeds(*command):
    return subprocess.call(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) == 0
