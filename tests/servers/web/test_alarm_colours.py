"""A value has the colour of the worst alarm about it, whatever that alarm is called."""

import re
from dataclasses import replace

from historian.collector.plant import _Description
from historian.servers.web import state
from historian.sources.modbus.runner import ModbusRunner
from tests.support.configs import parsed, plant
from tests.support.web import running_plant

GAS = """
[devices.gas]
adapter = "flowsic600"
dialect = "sick"
bus = "line1"
address = 3
points.path1_turbulence = { high = 3, high_high = 9 }
"""


def test_a_point_knows_its_own_alarms_and_those_of_the_adapter():
    config = parsed(plant(point=GAS))
    device = config.devices["gas"]
    points = _Description(config).points("gas", device.points_of(device.make_adapter()))
    alarms = {each.name: each.alarms for each in points}
    assert alarms["path1_turbulence"] == tuple(
        f"path1_turbulence_{end}" for end in ("high", "high_limit", "high_high")
    )
    assert alarms["path2_turbulence"] == ("path2_turbulence_high",)
    assert alarms["flow_standard"] == ()
    for direction in ("ab", "ba"):
        assert set(alarms[f"path2_snr_{direction}"]) == {"path2_snr_low", "path2_snr_warning"}
        assert "path4_agc_high" in alarms[f"path4_agc_{direction}"]
    assert "path3_sound_speed_deviation" in alarms["path3_sound_speed"]
    assert set(alarms["symmetry"]) == {"symmetry_deviation", "symmetry_warning"}


def test_the_colour_follows_the_limits_and_a_reload_that_restarts_nothing(tmp_path):
    with running_plant(tmp_path) as plant:
        collector, path = plant.collector, plant.collector.config.path

        def reload(text):
            path.write_text(text)
            collector.reload("test")

        def colour(text):
            body = plant.wait_for("/ui/device/meter", text).body
            return re.search(r'class="reading good (\w*)', body)[1]

        reload(text := path.read_text().replace("high = 100", "high = 100\nhigh_high = 200"))
        plant.set_flow(2500)
        assert colour("above its high-high limit of 200") == "critical"
        assert 'aria-label="Critical alarm"' in plant.get("/ui/device/meter").body
        session = collector.runners[ModbusRunner].session("meter")
        reload(text + "[devices.meter.alarms.flow_high_high]\nenabled = false")
        assert [each.name for each in collector.recorder.pipeline.active_alarms()] == ["flow_high"]
        assert collector.runners[ModbusRunner].session("meter") == session


def test_the_colours_and_the_alarm_list_of_a_page_are_from_one_moment(tmp_path, monkeypatch):
    with running_plant(tmp_path) as plant:
        plant.set_flow(2500)
        monkeypatch.setattr(state, "_SNAPSHOT_SECONDS", 0)
        plant.wait_for("/ui/device/meter", "above its limit")
        take, taken = state.WebState._take_snapshot, []

        def without_alarms_at_first(self):
            taken.append(take(self))
            return taken[-1] if taken[1:] else replace(taken[0], alarms=[], alarms_of={})

        monkeypatch.setattr(state.WebState, "_take_snapshot", without_alarms_at_first)
        for has_alarm in (False, True):
            body = plant.get("/ui/device/meter").body
            assert ("above its limit" in body, "reading good warning" in body) == (has_alarm,) * 2
