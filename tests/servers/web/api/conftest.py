import pytest

from tests.support.api import plant_with_history


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    """A plant that all tests of a module share."""
    with plant_with_history(tmp_path_factory.mktemp("plant")) as plant:
        yield plant
