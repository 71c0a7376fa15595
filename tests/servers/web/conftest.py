"""A real collector with its page, polling a simulated line."""

import pytest

from tests.support.web import running_plant


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    """Shared, so not to be disturbed."""
    with running_plant(tmp_path_factory.mktemp("plant")) as plant:
        yield plant
