"""No name that a release made public has gone, and its configuration is still valid."""

import shutil

import pytest

from tests.release.plant import RELEASES, Site
from tests.release.recording.names import public_names

pytestmark = pytest.mark.timeout(600)


@pytest.mark.slow
def test_no_released_name_is_gone(tmp_path):
    released = {
        name for each in RELEASES for name in (each / "names.txt").read_text("utf-8").splitlines()
    }
    assert "python historian.sdk.Adapter" in released
    gone = sorted(released - public_names(tmp_path))
    assert not gone, "Bring these back; docs/stability.md says why:\n" + "\n".join(gone)


def test_configuration_written_for_the_first_release_is_valid(tmp_path):
    shutil.copy(RELEASES[0].with_name("wide.toml"), tmp_path / "historian.toml")
    Site(tmp_path, SECRET="not-a-secret").run("check")
