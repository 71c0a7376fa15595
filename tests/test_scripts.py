"""The scripts, run in a scratch checkout with a pip that installs only stand-ins."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from scripts import peers

ROOT = Path(__file__).parent.parent
PIP = """
import os, pathlib, sys
if "install" in sys.argv:
    with open("installs", "a") as notes:
        notes.write("x")
    if os.environ["PIP_FATE"] == "killed":
        pathlib.Path(sys.prefix, "half-a-package").touch()
        os.kill(os.getpid(), 9)
    if os.environ["PIP_FATE"] == "offline":
        sys.exit(1)
    command = pathlib.Path(sys.prefix, "bin/historian")
    command.write_text('#!/bin/sh\\npwd -P; printf "%s\\\\n" "$@"; exit 3')
    command.chmod(0o755)
    for name in ("ruff", "mypy", "lint-imports", "pytest"):
        command.with_name(name).write_text(TOOL)
        command.with_name(name).chmod(0o755)
"""
TOOL = """#!/bin/sh
echo "ran ${0##*/} $*"
case "$*" in *--collect-only*quick*) exit 5;; esac
test "${0##*/}" != "$FAILING"
"""
PEERS = """
PEERS = {"small": None, "large": None}
ONLY_FOR_SLOW_TESTS = {"large"}
not_installed = sorted
def fetch_missing(names):
    print("fetched", *names)
    return {}
"""


class Checkout:
    def __init__(self, folder):
        self.outside, self.root = folder, folder / "a checkout"
        shutil.copytree(ROOT / "scripts", self.root / "scripts")
        for name in ("pyproject.toml", "constraints.txt", "installs"):
            (self.root / name).touch()
        (folder / "pip.py").write_text(f"TOOL = {TOOL!r}{PIP}")
        (self.root / "scripts/peers.py").write_text(PEERS)
        (self.root / "tests/drawing").mkdir(parents=True)

    def run(self, *arguments, pip="works", script="run", failing=""):
        environment = os.environ | {"PYTHONPATH": str(self.outside), "PIP_FATE": pip}
        environment["FAILING"] = failing
        command = [sys.executable, self.root / "scripts" / script, *arguments]
        return subprocess.run(
            command, cwd=self.outside, env=environment, capture_output=True, text=True
        )

    def installs(self):
        return len((self.root / "installs").read_text())


@pytest.fixture
def checkout(tmp_path):
    return Checkout(tmp_path)


def test_run_keeps_the_folder_the_arguments_and_the_exit_code(checkout):
    done = checkout.run("query", "two words")
    assert (done.returncode, done.stdout) == (3, f"{checkout.outside}\nquery\ntwo words\n")


def test_install_is_repeated_only_after_a_change_or_a_move(checkout):
    checkout.run()
    checkout.run()
    assert checkout.installs() == 1
    (checkout.root / "constraints.txt").write_text("rich==14")
    checkout.run()
    assert checkout.installs() == 2
    checkout.root = checkout.root.rename(checkout.outside / "moved")
    checkout.run()
    assert checkout.installs() == 3


@pytest.mark.parametrize("fate", ["killed", "offline"])
def test_interrupted_install_is_completed_by_the_next_run(checkout, fate):
    done = checkout.run(pip=fate)
    assert done.returncode == 1
    assert "Run this again" in done.stderr
    assert checkout.run().returncode == 3
    assert not (checkout.root / ".venv/half-a-package").exists()


@pytest.mark.parametrize(
    ("arguments", "markers", "downloads_large"),
    [
        ([], ["not slow"], False),
        (["-x", "--ignore", "a checkout/tests/drawing"], ["not slow"], False),
        (["--all"], ["not slow", "slow"], True),
        (["a checkout/tests/drawing"], [], True),
        (["-k", "drawing"], [], True),
        (["-kquick"], [], False),
    ],
)
def test_slow_tests_and_their_downloads_come_only_on_request(
    checkout, arguments, markers, downloads_large
):
    done = checkout.run(*arguments, script="test")
    assert done.returncode == 0, done.stderr
    runs = re.findall("ran pytest .*", done.stdout)
    assert len(runs) == max(len(markers), 1)
    assert re.findall("-m ((?:not )?slow)", "\n".join(runs)) == markers
    assert not any("--all" in each for each in runs)
    assert ("fetched large" in done.stdout) == downloads_large


@pytest.mark.parametrize("tool", ["ruff", "mypy", "lint-imports", "pytest"])
def test_each_tool_can_fail_the_run(checkout, tool):
    done = checkout.run(script="test", failing=tool)
    assert done.returncode == 1
    assert f"FAILED: {tool}" in done.stdout


@pytest.mark.parametrize(("ci", "summary"), [("", "2 skipped"), ("true", "1 failed, 1 error")])
def test_skip_is_a_failure_only_in_ci(tmp_path, ci, summary):
    (tmp_path / "test_module.py").write_text("import pytest\npytest.importorskip('no_such')")
    (tmp_path / "test_peer.py").write_text(
        "from tests.support.peers import PEERS, program\n"
        "PEERS['no-such'] = ('Debian', 'no-such')\n"
        "def test(): program('no-such')"
    )
    shutil.copy(ROOT / "tests/conftest.py", tmp_path)
    command = [sys.executable, "-m", "pytest", "-q", "--continue-on-collection-errors"]
    environment = os.environ | {"CI": ci, "PYTHONPATH": str(ROOT)}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert summary in done.stdout
    assert done.returncode == (1 if ci else 0)


def test_peer_that_cannot_be_fetched_is_named_with_the_cause(tmp_path, monkeypatch):
    npm = tmp_path / "npm"
    npm.write_text("#!/bin/sh\necho 'no network' >&2; echo 'See the log' >&2; exit 7")
    npm.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(peers, "FOLDER", tmp_path / "peers")
    monkeypatch.setattr(peers, "PEERS", {"a": ("npm library", "x"), "b": ("conda-forge", "y")})
    missing = peers.fetch_missing(["a", "b"])
    assert "Install x" in missing["a"] and "no network" in missing["a"]
    assert "this machine has no micromamba" in missing["b"]


def test_fetch_that_hangs_is_announced_and_given_up(tmp_path, monkeypatch, capsys):
    npm = tmp_path / "npm"
    npm.write_text(f"#!{sys.executable}\nimport signal\nsignal.pause()")
    npm.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(peers, "FOLDER", tmp_path / "peers")
    monkeypatch.setattr(peers, "PEERS", {"a": ("npm library", "x")})
    monkeypatch.setattr(peers, "LIMIT_SECONDS", 0.1)
    assert "npm had not finished after 0.1 s" in peers.fetch_missing(["a"])["a"]
    before, after = capsys.readouterr().out.splitlines()
    assert "Fetching x" in before and "up to 0.1 s" in before
    assert "tests that need a will be skipped" in after


def test_dashboards_are_drawn_with_the_minor_version_of_grafana_that_is_deployed():
    compose = (ROOT / "deploy/compose.yaml").read_text()
    [minor] = re.findall(r"image: grafana/grafana:(\d+\.\d+\.)", compose)
    assert f"@grafana/ui@{minor}" in peers.PEERS["node-grafana-ui"][1]
