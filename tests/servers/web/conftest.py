"""A real collector with its page, polling a simulated line."""

import pytest

from tests.support.browser import chromium, desktop, open_page, phone  # noqa: F401
from tests.support.web import running_plant


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    """A plant that all tests of a module share. They must not change it."""
    with running_plant(tmp_path_factory.mktemp("plant")) as plant:
        yield plant
