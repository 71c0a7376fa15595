"""Other people's programs, as listed in scripts/peers.py."""

import shutil

import pytest

from scripts.peers import PEERS


def program(name):
    """The path of a program. Without it the test is skipped, which under CI is a failure."""
    assert name in PEERS, f"Add {name} to PEERS in scripts/peers.py, so that it gets installed."
    source, package = PEERS[name]
    return shutil.which(name) or pytest.skip(f"{name} is missing; install {package} from {source}")
