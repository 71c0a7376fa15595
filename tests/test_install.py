"""The product as users get it: built, installed elsewhere, and run outside the checkout.

The dependencies are borrowed from this environment. scripts/check-install resolves them for real.
"""

import sys
import tarfile

import pytest

from scripts.trial import run, try_product
from tests.support.installing import INSTALLED_AS, as_wheel, copy_source, install, make_environment
from tests.support.peers import program

pytestmark = pytest.mark.slow


def as_sdist(source):
    code = "from setuptools import build_meta; build_meta.build_sdist('dist')"
    run(sys.executable, "-c", code, cwd=source)
    return next(source.glob("dist/*.tar.gz"))


def as_repository(source):
    git = (program("git"), "-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for step in ("init", "add .", "commit --no-gpg-sign --no-verify -m test"):
        run(*git, *step.split(), cwd=source)
    return f"git+{source.as_uri()}"


def files_in(folder):
    files = (file.relative_to(folder) for file in folder.rglob("[!.]*") if file.is_file())
    return {file for file in files if file.suffix != ".md"}


@pytest.mark.timeout(300)
@pytest.mark.parametrize("package", [as_wheel, as_sdist, as_repository])
def test_installed_product_is_whole_holds_nothing_else_and_runs(package, tmp_path):
    source, home = copy_source(tmp_path), tmp_path / "venv"
    packages = make_environment(home)
    install(home, package(source))

    tops = {each.name for each in packages.iterdir() if each.suffix not in (".dist-info", ".pth")}
    assert tops == set(INSTALLED_AS.values())
    for folder, name in INSTALLED_AS.items():
        wanted = {file for file in files_in(source / folder) if file.parts[0] != "generated"}
        assert files_in(packages / name) == wanted
    try_product(home / "bin/historian", tmp_path)


def test_sdist_leaves_out_the_secrets_of_a_site_deployed_from_the_checkout(tmp_path):
    source = copy_source(tmp_path)
    (source / "deploy/plant").mkdir(parents=True)
    for name in (".env", "plant/historian.toml", "plant/secrets.env", "plant/example.toml"):
        (source / "deploy" / name).write_text("text")
    with tarfile.open(as_sdist(source)) as archive:
        files = [each.name.partition("/")[2] for each in archive if each.isfile()]
    assert [name for name in files if name.startswith("deploy/")] == ["deploy/plant/example.toml"]
