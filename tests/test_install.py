"""The product as users get it: built, installed elsewhere, and run outside the checkout."""

import pytest

from tests.support.installing import (
    INSTALLED_AS,
    as_wheel,
    copy_source,
    install,
    make_environment,
    run,
)
from tests.support.peers import program


def as_repository(source):
    git = (program("git"), "-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for step in ("init", "add .", "commit --no-gpg-sign --no-verify -m test"):
        run(*git, *step.split(), cwd=source)
    return f"git+{source.as_uri()}"


@pytest.mark.parametrize("package", [as_wheel, as_repository])
def test_installed_product_is_whole_and_runs(package, tmp_path):
    source, home = copy_source(tmp_path), tmp_path / "venv"
    packages = make_environment(home)
    install(home, package(source))

    for folder, name in INSTALLED_AS.items():
        wanted = [file for file in (source / folder).rglob("[!.]*") if file.suffix != ".md"]
        installed = [packages / name / file.relative_to(source / folder) for file in wanted]
        assert [file for file in installed if not file.exists()] == []
    assert "flow38" in run(home / "bin/historian", "adapters", cwd=tmp_path)
    for command in ("init", "dashboards grafana"):
        run(home / "bin/historian", *command.split(), cwd=tmp_path)
    assert list(tmp_path.glob("grafana/dashboards/historian/*/historian-overview-*.json"))
