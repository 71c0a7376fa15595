"""The product as users get it: built, installed elsewhere, and run outside the checkout."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from tests.support.peers import program

ROOT = Path(__file__).parent.parent
INSTALLED_AS = {
    "historian": "historian",
    "adapters": "historian_adapters",
    "dashboards": "historian_dashboards",
}
OFFLINE = ("--no-deps", "--no-index", "--no-build-isolation", "--disable-pip-version-check")


def run(*command, cwd):
    # Git's variables would point it at the checkout when the tests run from a hook.
    hidden = ("GIT_", "PYTHONPATH")
    environment = {key: text for key, text in os.environ.items() if not key.startswith(hidden)}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def source(tmp_path):
    """A copy of the working tree's product, since building leaves files behind."""
    source = tmp_path / "source"
    for folder in INSTALLED_AS:
        shutil.copytree(
            ROOT / folder,
            source / folder,
            ignore=shutil.ignore_patterns("__pycache__", "generated"),
        )
    for file in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / file, source)
    return source


def as_wheel(source):
    run(sys.executable, "-m", "pip", "wheel", *OFFLINE, ".", cwd=source)
    return next(source.glob("*.whl"))


def as_repository(source):
    git = (program("git"), "-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for step in ("init", "add .", "commit --no-gpg-sign --no-verify -m test"):
        run(*git, *step.split(), cwd=source)
    return f"git+{source.as_uri()}"


@pytest.mark.parametrize("package", [as_wheel, as_repository])
def test_installed_product_is_whole_and_runs(package, source, tmp_path):
    home = tmp_path / "venv"
    venv.create(home, symlinks=True)
    (packages,) = home.glob("lib/python*/site-packages")
    # Lends the dependencies but not the editable install, which is itself a .pth file there.
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    install = (home / "bin/python", "-m", "pip", "install", "--ignore-installed", "--no-compile")
    run(*install, *OFFLINE, package(source), cwd=tmp_path)

    for folder, name in INSTALLED_AS.items():
        wanted = [file for file in (source / folder).rglob("[!.]*") if file.suffix != ".md"]
        installed = [packages / name / file.relative_to(source / folder) for file in wanted]
        assert [file for file in installed if not file.exists()] == []
    assert "flow38" in run(home / "bin/historian", "adapters", cwd=tmp_path)
    for command in ("init", "dashboards grafana"):
        run(home / "bin/historian", *command.split(), cwd=tmp_path)
    assert list(tmp_path.glob("grafana/dashboards/historian/*/historian-overview-*.json"))
