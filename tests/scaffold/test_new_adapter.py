"""A newcomer's way from `new-adapter` to data and a dashboard."""

import json
import shutil
import subprocess

import pytest

from scripts.trial import run
from tests.support.cli import historian
from tests.support.installing import as_wheel, copy_source, install, make_environment
from tests.support.waiting import wait_until


@pytest.mark.timeout(300)
@pytest.mark.slow
def test_new_package_installs_passes_its_tests_and_is_collected_and_charted(tmp_path):
    home, package = tmp_path / "venv", tmp_path / "historian-acme-2"
    command = home / "bin/historian"
    make_environment(home)
    install(home, as_wheel(copy_source(tmp_path)))

    run(command, "new-adapter", "acme_2", cwd=tmp_path)
    adapter = (package / "src/historian_acme_2/__init__.py").read_text()
    assert len(adapter.splitlines()) < 60
    install(home, as_wheel(package))
    shutil.rmtree(package / "src")  # Only what the wheel holds can be used now.
    assert "3 passed" in run(home / "bin/python", "-m", "pytest", cwd=package)

    config = tmp_path / "historian.toml"
    with (
        config.open("w") as file,
        subprocess.Popen([command, "simulate", "acme_2"], stdout=file) as simulator,
    ):
        try:
            wait_until(lambda: "address" in config.read_text(), timeout_seconds=60)
            run(command, "run", "--for", "2s", cwd=tmp_path)
        finally:
            simulator.terminate()
    rows = run(command, "query", "acme_2", "flow", "--format", "jsonl", cwd=tmp_path)
    flow = json.loads(rows.splitlines()[0])
    assert (flow["quality"], flow["unit"]) == ("good", "m³/h")
    assert 25 <= flow["value"] <= 55

    run(command, "dashboards", "grafana", cwd=tmp_path)
    dashboards = [file.read_text() for file in (tmp_path / "grafana").rglob("*.json")]
    wanted = (r"FROM \"acme_2\"", r"\"flow\"", r"\"temperature\"")
    assert any(all(part in dashboard for part in wanted) for dashboard in dashboards)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("Acme-1", "small letter"),
        ("../acme", "small letter"),
        ("events", "reserved"),
        ("modbus", "installed has the name"),
        ("adapters", "installed has the name"),
    ],
)
def test_name_that_would_not_work_is_refused_before_anything_is_written(
    name, cause, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    result = historian("new-adapter", name)
    assert (result.code, cause in result.err, list(tmp_path.iterdir())) == (2, True, [])


def test_existing_package_is_left_as_it_is(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert historian("new-adapter", "acme").code == 0
    readme = tmp_path / "historian-acme/README.md"
    readme.write_text("mine")
    assert (historian("new-adapter", "acme").code, readme.read_text()) == (2, "mine")
