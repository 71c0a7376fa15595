from itertools import pairwise

import pytest

from historian.config.load import load_config
from historian.demo import station
from historian.demo.history import enter_analyses, fill_history
from historian.demo.plant import installed_instruments, running_plant, with_station
from historian.history.report import report
from historian.model.states import SIMULATED_RANGES
from historian.model.times import DAY_MS
from historian.store import Reader

NOW = 1_790_000_000


@pytest.mark.slow
def test_simulated_history_is_complete_consistent_and_made_only_once(tmp_path):
    instruments = installed_instruments(pytest.fail)
    examples = {each.name: each.example for each in instruments}
    with running_plant(instruments, tmp_path, None) as text:
        (tmp_path / "historian.toml").write_text(text, encoding="utf-8")
    config = load_config(tmp_path / "historian.toml")
    fill_history(config, examples, NOW)
    with Reader(config.storage.path) as reader:
        first = list(reader.samples())
        assert {(each.device, each.quality) for each in first} == {(n, "good") for n in examples}
        fill_history(config, examples, NOW)
        fill_history(config, examples, NOW + 600)
        assert list(reader.samples(end_ms=first[-1].time_ms + 1)) == first

        readings = list(reader.samples("water", ["volume_forward"]))
        assert NOW * 1000 - readings[0].time_ms > 2.9 * DAY_MS
        assert max(b.time_ms - a.time_ms for a, b in pairwise(readings[-30:])) < 31_000
        assert (NOW + 600) * 1000 - readings[-1].time_ms < 15_000
        rows = list(report(reader, config, "water", "volume_forward", "day"))
        assert [row.coverage for row in rows[1:-1]] == [1, 1]
        used = readings[-1].value - readings[0].value
        assert sum(row.quantity for row in rows) == pytest.approx(used)
        assert len(SIMULATED_RANGES.read(reader)) == 2
        first_start, second_start, *faults = reader.events()
        assert (first_start.subject, second_start.subject) == ("demo", "demo")
        assert {(each.device, each.new, each.time_ms > NOW * 1000) for each in faults} == {
            ("gas", "active", True)
        }


@pytest.fixture
def with_calculations(tmp_path):
    """The configuration and the examples of a demo that has only what the station needs."""
    needed = [each for each in installed_instruments(pytest.fail) if each.name in ("gas", "water")]
    instruments = with_station(needed, pytest.fail)
    with running_plant(instruments, tmp_path, None) as text:
        (tmp_path / "historian.toml").write_text(text, encoding="utf-8")
    return load_config(tmp_path / "historian.toml"), {n.name: n.example for n in instruments}


@pytest.mark.slow
@pytest.mark.parametrize("days_later", [0, 2.5, 30])
def test_calculated_history_is_plausible_also_after_a_restart(with_calculations, days_later):
    config, examples = with_calculations
    fill_history(config, examples, NOW)
    fill_history(config, examples, now := NOW + days_later * 86400)
    with Reader(config.storage.path) as reader:

        def daily(device, point):
            *_, first, second, _ = report(reader, config, device, point, "day")
            assert (first.coverage, second.coverage) == (1, 1)
            return second.quantity

        assert 0.01 < daily("station", "water_loss") / daily("water", "volume_forward") < 0.06
        assert 11 < daily("station", "gas_energy") / daily("gas", "standard_volume_forward") < 12
        assert daily("station", "pump_hours") in (14, 15)
        assert daily("station", "pump_starts") in (4, 5)
        since_ms = int(now * 1000) - 2 * DAY_MS
        deviations = [s.value for s in reader.samples("station", ["deviation"], since_ms)]
        assert len(deviations) > 100
        assert all(0.1 < each < 0.4 for each in deviations)
        assert len(list(reader.samples("lab", start_ms=since_ms))) == 2
        assert list(reader.events("station")) == []


def test_a_running_demo_gets_one_calorific_value_each_day(with_calculations):
    config, _ = with_calculations
    for hour in (*range(48), *range(24)):
        enter_analyses(config, NOW + hour * 3600, NOW + (hour + 1) * 3600)
    with Reader(config.storage.path) as reader:
        first, second = reader.samples(station.LABORATORY_POINT[0])
    assert second.time_ms - first.time_ms == DAY_MS


def test_without_an_adapter_that_the_formulas_need_the_other_instruments_remain():
    others, notes = [each for each in installed_instruments(pytest.fail) if each.name != "gas"], []
    assert with_station(others, notes.append) == others
    assert "Left out the calculated points" in notes[0]
