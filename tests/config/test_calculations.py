"""The configuration of calculated and manual points, and the checks across devices."""

import pytest

from historian.config.layouts import holds_of
from historian.history.points import declared_layout
from historian.model.formula_rules import unit_conflict
from historian.model.samples import Counting
from tests.support.configs import parsed, plugin_installer, refusal

SITE = """\
site = "s"
[buses.line1]
port = "/dev/ttyS9"
[devices.plc]
adapter = "modbus"
bus = "line1"
address = 1
points.mode = { register = 0, states = { 1 = "running" } }
points.factor = { register = 1, setting = true }
points.flow = { register = 2, unit = "m3/h" }
points.small = { register = 3, unit = "l/s" }
points.volume = { register = 4, unit = "m3", counter = true }
[devices.pay]
adapter = "flowsic600"
dialect = "sick"
bus = "line1"
address = 2
[devices.lab-1]
adapter = "manual"
points.well = { unit = "m³", counter = true }
[devices.lab]
adapter = "manual"
holds = "7d"
points.heat = { unit = "kWh/m3", holds = "1d" }
points.litres = { unit = "L", counter = "net" }
points.ph = { valid = [0, 14] }
[devices.calc]
adapter = "calculated"
"""
NEXT_LINE = SITE.count("\n") + 1


def site(**points):
    return SITE + "".join(f"points.{name} = {{ {keys} }}\n" for name, keys in points.items())


def test_calculations_are_complete_and_in_the_order_of_their_use():
    text = site(
        cost='total = "energy * 0.1"',
        energy='total = "(plc.volume - `lab-1`.well) * lab.heat", unit = "kWh"',
        share='formula = "pay.flow_actual / plc.flow", average = "1h", valid = [0, 2]',
    )
    config = parsed(text + 'interval = "2s"\nmeasurement = "sums"')
    order = [point for _, point in config.calculations]
    assert order.index("energy") < order.index("cost")
    assert config.calculations["calc", "energy"].members == ("plc.volume", "lab-1.well")
    assert config.calculations["calc", "cost"].members == ("energy",)
    share = config.calculations["calc", "share"]
    assert (share.members, share.input_units) == ((), (("plc.flow", "m³/h"),))
    assert (share.average_seconds, share.interval_seconds) == (3600, 2)
    assert (share.measurement, share.valid, config.warnings) == ("sums", (0, 2), ())


def test_columns_of_manual_points_and_of_derived_counters():
    devices = parsed(site(starts='count = "plc.mode == 1"', one='formula = "1"')).devices
    assert holds_of(devices["lab"]) == {"heat": 86400, "litres": 604800, "ph": 604800}
    assert (holds_of(devices["lab-1"]), holds_of(devices["plc"])) == ({"well": None}, {})
    (well,) = declared_layout(devices["lab-1"]).columns
    assert (well.origin, well.hold_seconds, well.counting) == ("entered", 400 * 86400, Counting())
    starts, one = declared_layout(devices["calc"]).columns
    assert (starts.counting, one.counting) == (Counting(net=True, derived=True), None)


@pytest.mark.parametrize(
    "keys",
    [
        'total = "plc.volume if plc.mode == 1 else 0"',
        'total = "-(plc.volume + lab.litres / 1000) * sqrt(lab.heat) / lab.ph", unit = "t"',
        'total = "0 - pay.volume_forward + `lab-1.well`", unit = "m^3"',
        'formula = "max(plc.flow, plc.small * 3.6, 0) + lab.ph", when = "plc.volume > 5"',
        'integrate = "plc.small if plc.mode else 0", per = "1s", unit = "L"',
        'integrate = "plc.mode == 1", per = "60m", unit = "h"',
    ],
)
def test_a_correct_point_has_no_warning(keys):
    config = parsed(site(x=keys))
    assert (list(config.calculations), config.warnings) == ([("calc", "x")], ())


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('formula = "plx.flow"', '.formula: there is no device "plx"; did you mean "plc"?'),
        ('formula = "plc.flwo + plc.mod"', 'did you mean "flow"? Also, plc has no point "mod"'),
        ('formula = "1", when = "heat"', '.when: calc has no point "heat"; did you mean "lab.heat'),
        ('formula = "plc"', "write plc.POINT"),
        ('count = "plc.mode == running"', "write its code 1"),
        ('formula = "plc.factor"', "is a setting"),
        ('formula = "plc.volume_delta"', "write plc.volume in a total"),
        ('total = "plc.volume-lab-1.well"', "write `lab-1`, in backticks"),
        ("formula = \"__import__('os')\"", "is not allowed"),
        ("formula = 5", "write a formula in quotes"),
        ('formula = "x + 1"', ".formula: depends on itself: calc.x -> calc.x"),
        ('formula = "1", when = "x"', ".when: depends on itself"),
        ('formula = "2 * (plc.flow - abs(plc.small))"', "to m³/h, write * 3.6 after it"),
        ('total = "pay.volume_forward + lab.litres"', "write / 1000 after it"),
        ('count = "plc.flow > plc.small"', "compares different units"),
        ('formula = "min(plc.flow, lab.heat)"', "compares different units"),
        ('formula = "plc.flow if plc.mode else plc.volume"', "different quantities"),
        ('total = "plc.flow"', "names no counter"),
        ('total = "plc.volume / lab.litres"', "divide the rates"),
        ('total = "plc.volume * plc.volume"', "multiplies two counters"),
        ('total = "max(plc.volume, 0)"', "in a function"),
        ('total = "plc.volume ** 2"', "or a power"),
        ('total = "plc.volume + 5"', '"5" has no counter'),
        ('total = "lab.ph if plc.mode else plc.volume"', '"lab.ph" has no counter'),
        ('total = "plc.volume if lab.litres else 0"', "in a condition"),
        ('total = "plc.volume * (lab.litres > 0)"', "in a condition"),
        ('formula = "plc.volume", counter = true', "remove counter"),
        ("high = 5", "needs one of the keys"),
        ('formula = "1", count = "1"', "has formula and count"),
        ('integrate = "plc.flow"', ".per: missing"),
        ('formula = "1", per = "1h"', ".per: is only for integrate"),
        ('total = "plc.volume", when = "1"', 'write total = "A if CONDITION else 0"'),
        ('count = "1", average = "1h"', ".average: is only for formula"),
        ('formula = "1", average = "32d"', "over the limit of 31d"),
        ('total = "plc.volume", valid = [0, 1]', ".valid: has no effect"),
        ('count = "1", resets = true', ".resets: has no effect"),
        ('count = "1", deadband = 1', "remove deadband"),
        ('formula = "1", states = { 1 = "a" }, spoils.a = ["y"]', ".spoils: is not for"),
    ],
)
def test_a_mistake_is_reported_at_its_key(keys, message):
    (found,) = refusal(site(x=keys)).splitlines()
    assert found.startswith(f"historian.toml:{NEXT_LINE}: devices.calc.points.x")
    assert message in found


@pytest.mark.parametrize(
    ("device", "key"),
    [
        ("calc", 'interval = "0s"'),
        ("calc", 'offline_after = "1h"'),
        ("calc", 'bus = "line1"'),
        ("lab", 'interval = "1d"'),
        ("lab", "points.other.deadband = 1"),
    ],
)
def test_a_key_without_effect_is_refused(device, key):
    heading = f"[devices.{device}]\n"
    text = site(x='formula = "1"').replace(heading, f"{heading}{key}\n")
    assert f"devices.{device}.{key.split()[0]}: " in refusal(text)


def test_one_run_shows_all_mistakes_and_none_that_follows_from_another():
    text = site(
        a='formula = "1 +"',
        b='formula = "nothing"',
        c='formula = "d + a"',
        d='formula = "c"',
        e='integrate = "e"',
        f='total = "pay.whatever"',
    )
    found = refusal(text.replace("address = 2", "address = 2\npaths = 9"))
    keys = ["pay.paths", *(f"calc.points.{key}" for key in ("a.", "b.", "c.", "e.per", "e.int"))]
    assert len(found.splitlines()) == len(keys)
    assert all(f" devices.{key}" in found for key in keys)


def test_two_devices_may_use_each_other():
    other = '[devices.other]\nadapter = "calculated"\npoints.b.formula = "calc.a"'
    order = parsed(site(c='formula = "other.b"', a='formula = "1"') + other).calculations
    assert [point for _, point in order] == ["a", "b", "c"]


def test_a_long_chain_is_ordered_and_a_long_cycle_is_shortened():
    chain = {f"p{n}": f'formula = "p{n + 1}"' for n in range(1500)}
    assert next(iter(parsed(site(**chain, p1500='formula = "1"')).calculations))[1] == "p1500"
    found = refusal(site(**chain, p1500='formula = "p0"'))
    assert "calc.p2 -> calc.p3 -> (1,495 more) -> calc.p1499 -> calc.p1500 -> calc.p0" in found


def test_totals_of_totals_cannot_multiply_their_counters_without_limit():
    points = {"a0": 'total = "plc.volume"', "b0": 'total = "plc.volume"'}
    points |= {f"{x}{n + 1}": f'total = "a{n} + b{n}"' for n in range(10) for x in "ab"}
    assert "a10.total: over the limit of 1,000 counters" in refusal(site(**points))


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ('integrate = "plc.small", per = "1h"', 'per: the unit l/s probably needs per = "1s"'),
        ('integrate = "plc.mode == 1", per = "1s", unit = "h"', 'probably needs per = "1h"'),
        ('integrate = "plc.flow", per = "1h", unit = "L"', "is L, but the result is in m³"),
        ('integrate = "plc.volume", per = "1h"', "plc.volume is a counter"),
        ('total = "lab.litres", unit = "m3"', "unit: is m³, but the result is in L"),
    ],
)
def test_a_doubtful_unit_is_a_warning(keys, warning):
    (found,) = parsed(site(x=keys)).warnings
    assert warning in found


def test_a_disabled_device_may_be_an_input_and_is_not_calculated():
    text = site(x='total = "plc.volume"')
    config = parsed(text.replace("address = 1", "address = 1\nenabled = false"))
    assert config.calculations["calc", "x"].members == ("plc.volume",)
    assert "plc, which is disabled" in config.warnings[0]
    assert not parsed(text + "enabled = false").calculations


def test_what_depends_on_a_broken_device_is_left_out():
    text = site(a='total = "plc.volume"', b='total = "a"', c='formula = "lab.ph"')
    config = parsed(text.replace("/dev/ttyS9", "${NOT_SET_ANYWHERE}"), storage_only=True)
    assert (list(config.calculations), len(config.warnings)) == ([("calc", "c")], 2)


@pytest.mark.parametrize("name", ["manual", "calculated"])
def test_a_plugin_keeps_its_name(name, tmp_path):
    source = """
        class Plugin(Adapter):
            sdk_version = 1
            points = (Point("level", Register(0)),)
            holds = calculations = {"level": 5}
    """
    with plugin_installer(tmp_path) as install:
        install(name, source)
        head = SITE.partition("[devices")[0]
        config = parsed(f'{head}[devices.d]\nadapter = "{name}"\nbus = "line1"\naddress = 1')
    (level,) = declared_layout(config.devices["d"]).columns
    assert (level.origin, holds_of(config.devices["d"]), config.calculations) == ("", {}, {})


def test_units_that_are_known_only_at_run_time_can_be_checked():
    assert not unit_conflict("a + b + c", (("a", "l/s"), ("b", "L/s"), ("c", "")))
    assert "a is in mL, and b is in ML" in unit_conflict("a + b", (("a", "mL"), ("b", "ML")))
