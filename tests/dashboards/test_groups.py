"""Which points share a graph, and the dashboard of each shipped profile."""

import json

import pytest
from historian_dashboards.groups import like_quantities, title
from historian_dashboards.site import Signal

from historian.config.load import load_config
from historian.config.profiles import InstalledProfiles
from tests.support.cli import historian
from tests.support.grafana import boards_in, panels_of


def titles(names, unit="V", *more):
    signals = [Signal(name, unit, f"About {name}", 10) for name in names.split()]
    return [title(group) for group in like_quantities([*signals, *more])]


@pytest.mark.parametrize(
    ("names", "unit", "expected"),
    [
        ("voltage_l1 voltage_n voltage_l2", "V", ["Voltage: L1, L2", "Voltage n"]),
        ("u_l1 u_l1_l2 u_l2_l3", "V", ["U l1", "U: L1-L2, L2-L3"]),
        ("phase_a_current phase_b_current", "A", ["Phase current: A, B"]),
        ("t1 t2 t3 t4 t10", "°C", ["T1, T2, T3, T4", "T10"]),
        ("power_factor_l1 power_factor_l2", "", ["Power factor: L1, L2"]),
        ("register_1 register_2", "", ["Register 1", "Register 2"]),
    ],
)
def test_points_that_differ_only_in_a_number_or_a_phase_share_a_graph(names, unit, expected):
    assert titles(names, unit) == expected


def test_another_unit_or_limit_gets_its_own_graph():
    others = Signal("u2", "kV", "", 10), Signal("u3", "V", "", 10, highs=(250,))
    assert titles("u1", "V", *others) == ["U1", "U2", "U3"]


def test_each_profile_has_a_dashboard_with_every_point(tmp_path):
    file = tmp_path / "historian.toml"
    devices = (
        f'[devices.d{number}]\nprofile = "{name}"\nbus = "line1"\naddress = {number}\n'
        for number, name in enumerate(InstalledProfiles().names(), 1)
    )
    file.write_text('site = "plant"\n[buses.line1]\nport = "/dev/ttyUSB0"\n' + "".join(devices))
    assert historian("dashboards", tmp_path, "-c", file).code == 0
    boards = {
        device: board
        for board in boards_in(tmp_path).values()
        for menu in board["templating"]["list"]
        if menu["name"] == "device" and board["title"].startswith("modbus")
        for device in menu["query"].split(",")
    }
    for name, device in load_config(file).devices.items():
        queries = json.dumps([panel["targets"] for panel in panels_of(boards[name])])
        for point in device.points_of(device.make_adapter()):
            assert f'(\\"{point.name}\\")' in queries
            is_averaged = f'mean(\\"{point.name}\\")' in queries
            assert not (is_averaged and (point.states or point.flags or point.counter))
    assert "Voltage: L1, L2, L3" in json.dumps(boards)
