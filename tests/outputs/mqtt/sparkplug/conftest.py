import pytest

from tests.support.sparkplug import running_codec


@pytest.fixture(scope="session")
def codec():
    with running_codec() as running:
        yield running
