import pytest

from historian.store import Reader, Store
from tests.support.store import HandClock


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "data 100%?"


@pytest.fixture
def time():
    return HandClock()


@pytest.fixture
def store(folder, time):
    with Store(folder, clock=time.clock) as opened:
        yield opened


@pytest.fixture
def reader(store, folder):
    with Reader(folder) as opened:
        yield opened
