import pytest

from historian.model.limits import limit_alarm_name, limit_alarm_point


@pytest.mark.parametrize(
    ("point", "side", "name"),
    [
        ("flow", "low", "flow_low"),
        ("flow", "high", "flow_high_limit"),
        ("output_low", "high", "output_low_high"),
    ],
)
def test_the_name_of_a_limit_alarm_gives_its_point_back(point, side, name):
    assert limit_alarm_name(point, side, declared={"flow_high"}) == name
    assert limit_alarm_point(name) == point


def test_other_alarms_have_no_point():
    assert [limit_alarm_point(name) for name in ("offline", "volume_review", "high")] == [None] * 3
