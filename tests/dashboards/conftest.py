import pytest

from tests.dashboards.histories import History
from tests.support.influx import Influx


@pytest.fixture
def history(tmp_path):
    with Influx(tmp_path / "influx") as influx:
        yield History(influx, tmp_path)
