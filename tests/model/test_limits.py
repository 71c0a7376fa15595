import pytest

from historian.model.limits import limit_alarm_name


@pytest.mark.parametrize(
    ("point", "key", "name"),
    [
        ("flow", "low", "flow_low"),
        ("flow", "high", "flow_high_limit"),
        ("level", "high", "level_high_limit_limit"),
    ],
)
def test_a_limit_alarm_avoids_the_names_that_are_taken(point, key, name):
    assert limit_alarm_name(point, key, {"flow_high", "level_high", "level_high_limit"}) == name
