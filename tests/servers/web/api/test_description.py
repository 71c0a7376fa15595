"""Schemathesis makes requests from the description, and checks the answers against it."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.acting import PASSWORD, USERS
from tests.support.api import plant_with_history

# A schema cannot say which devices exist or which texts are times, so 400 is a right answer too.
SETTINGS = """
[checks.positive_data_acceptance]
expected-statuses = [200, 400]
"""


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_schemathesis_finds_no_fault(tmp_path):
    (tmp_path / "schemathesis.toml").write_text(SETTINGS)
    with plant_with_history(tmp_path, USERS) as plant:
        command = [Path(sys.executable).with_name("schemathesis"), "run", "--checks", "all"]
        command += [
            "--auth",
            f"anna:{PASSWORD}",
            "--seed",
            "1",
            "--max-examples",
            "25",
            "--no-color",
        ]
        command += ["--no-color", "--request-timeout", "120", f"{plant.url}api/v1/openapi.json"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Tested: 12" in done.stdout
