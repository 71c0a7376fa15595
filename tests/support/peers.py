"""Finds the third-party programs that scripts/peers.py lists."""

import shutil

import pytest

from scripts.peers import ONLY_FOR_SLOW_TESTS, PEERS

in_everyday_test = False
"""Whether the running test lacks the marker `slow`. tests/conftest.py sets it."""


def program(name):
    """Return the path of a program. If it is missing, skip the test; in CI that is a failure."""
    assert name in PEERS, f"Add {name} to PEERS in scripts/peers.py, so that it gets installed."
    if in_everyday_test and name in ONLY_FOR_SLOW_TESTS:
        pytest.fail(f"Mark this test `slow`: the everyday run does not download {name}.")
    source, package = PEERS[name]
    return shutil.which(name) or pytest.skip(f"{name} is missing; install {package} from {source}")
