import pytest
from historian_adapters.de90 import De90
from historian_adapters.de90.simulator import De90Simulator

from historian.sdk import ModbusError, Register
from historian.testing import Bench, RegisterSimulator, ScriptedPort


def frozen(simulator, options=None):
    """A bench on which the process values are constant."""
    bench = Bench(De90, simulator, options)
    now = bench.now()
    simulator.clock = lambda: now
    return bench


def reasons(samples):
    return {name: sample.reason for name, sample in samples.items() if sample.reason}


@pytest.mark.parametrize(
    ("request_pdu", "reply"),
    [
        ("03 00 6B 00 03", "03 06 00 0A 00 0B 00 0C"),
        ("04 00 08 00 01", "04 02 00 0A"),
        ("06 00 01 00 03", "06 00 01 00 03"),
        ("10 00 01 00 02 04 00 0A 01 02", "10 00 01 00 02"),
    ],
)
def test_the_manuals_examples_of_each_function(request_pdu, reply):
    device = RegisterSimulator()  # The examples use registers that a DE90 does not have.
    for address, raw in {107: 10, 108: 11, 109: 12, 1: 0, 2: 0}.items():
        device.put(Register(address), raw, writable=True)
    device.put(Register(8, table="input"), 10)
    assert device.reply_to(bytes.fromhex(request_pdu)) == bytes.fromhex(reply)


@pytest.mark.parametrize(
    ("request_pdu", "reply"),
    [
        ("11", "11 02 01 FF"),
        ("11 00", "91 03"),
        ("03 1B59 0004", "03 08 46 49 53 43 48 45 52 00"),
        ("01 0000 0001", "81 01"),
        ("03 006B 0003", "83 02"),
        ("03 000B 0002", "83 02"),
        ("03 03E8 007E", "83 03"),
        ("06 0001 0003", "86 02"),
        ("10 03E8 0002 02 0000", "90 03"),
    ],
)
def test_the_simulator_answers_as_the_manual_says(request_pdu, reply):
    assert De90Simulator().reply_to(bytes.fromhex(request_pdu)) == bytes.fromhex(reply)


@pytest.mark.parametrize(("order", "data"), [("big", "44 9A 51 EC"), ("little", "EC 51 9A 44")])
@pytest.mark.parametrize("stated", [True, False])
def test_the_manuals_float_in_both_orders(order, data, stated):
    device = De90Simulator(byte_order=order)
    device.put(Register(0, "bytes", length=2), bytes.fromhex(data))
    bench = Bench(De90, device, {"byte_order": order if stated else "auto"})
    assert bench.poll()["ch1_pressure"].value == pytest.approx(1234.56)
    assert bench.settings()["ch1_range_end"] == 1000


def test_a_byte_order_switched_at_the_keypad_gives_no_wrong_value():
    device = De90Simulator()
    bench = frozen(device)
    before = bench.poll()["ch1_pressure"].value
    device.set_byte_order("little")
    assert bench.poll()["ch1_pressure"].value == before
    device.set_byte_order("big")
    assert bench.settings()["ch1_range_end"] == 1000


def test_a_stated_byte_order_that_is_plainly_wrong_is_named():
    bench = Bench(De90, De90Simulator(byte_order="little"), {"byte_order": "big"})
    assert {sample.reason for sample in bench.poll().values()} == {"byte_order"}
    assert 'byte_order = "little"' in str(bench.error)


def test_thresholds_decide_when_the_range_reads_well_both_ways():
    device = De90Simulator(byte_order="little")
    device.set_parameter(1005, 500.001953125)  # 43 FA 00 40: about 2.0 backwards.
    assert Bench(De90, device).settings()["ch1_range_end"] == pytest.approx(500.002)


def test_without_evidence_the_byte_order_is_not_guessed():
    device = De90Simulator()
    for number in (1005, *range(1014, 1028, 2)):
        device.set_parameter(number, 0.0)
    assert Bench(De90, device).poll()["ch1_pressure"].reason == "byte_order"
    assert Bench(De90, device, {"byte_order": "big"}).poll()["ch1_pressure"].quality == "good"


@pytest.mark.parametrize(
    ("number", "code", "point"),
    [(1002, code, "ch1_pressure") for code in range(1, 9)]
    + [(2161, 1, "ch2_flow"), (2161, 2, "ch2_flow"), (3030, 4, "ch3_pressure")],
)
@pytest.mark.parametrize("values_in", ["display_unit", "base_unit"])
def test_a_unit_switched_at_the_keypad_changes_no_value(number, code, point, values_in):
    device = De90Simulator(values_in=values_in)
    device.set_parameter(3001, 1)
    bench = frozen(device, {"values_in": values_in})
    before = bench.poll()[point]
    device.set_parameter(number, code)
    after = bench.poll()[point]
    assert (after.value, after.unit) == (pytest.approx(before.value, rel=1e-5), before.unit)


@pytest.mark.parametrize(
    ("number", "mode", "point", "unit"),
    [
        (1001, 0, "ch1_pressure", "Pa"),
        (1001, 1, "ch1_value", "m/s"),
        (1001, 2, "ch1_value", "%"),
        (1001, 3, "ch1_flow", "m³/h"),
        (1001, 4, "ch1_value", "kg"),
        (3001, 1, "ch3_pressure", "Pa"),
        (3001, 2, "ch3_value", ""),
    ],
)
def test_the_mode_chooses_the_point(number, mode, point, unit):
    device = De90Simulator()
    bench = Bench(De90, device)
    bench.poll()
    device.set_parameter(number, mode)
    bench.advance(10)
    channel = point[:3]
    own = {name: sample for name, sample in bench.poll().items() if name.startswith(channel)}
    assert list(own) == [point, f"{channel}_band", f"{channel}_error"]
    assert (own[point].unit, own[point].quality) == (unit, "good")


@pytest.mark.parametrize(("number", "point"), [(1001, "ch1_value"), (1002, "ch1_pressure")])
def test_a_code_that_the_manual_lacks_spoils_only_its_channel(number, point):
    device = De90Simulator()
    device.set_parameter(number, 77)
    assert reasons(Bench(De90, device).poll()) == {point: "unknown_unit"}


def test_an_error_flag_spoils_only_its_channel():
    device = De90Simulator()
    device.failed_channels = {2}
    bench = Bench(De90, device)
    assert reasons(bench.poll()) == {"ch2_flow": "ch2_fault", "ch2_band": "ch2_fault"}
    assert bench.alarms == {"ch2_fault"}


@pytest.mark.parametrize(
    ("channel2", "options"), [("refused", {}), ("zeros", {}), ("present", {"channels": [1]})]
)
def test_an_absent_channel_is_left_out(channel2, options):
    bench = Bench(De90, De90Simulator(channel2=channel2), options)
    assert list(bench.poll()) == ["ch1_pressure", "ch1_band", "ch1_error"]
    assert bench.settings()["designation"] == "FISCHER"


def test_measured_values_can_be_input_registers():
    device = De90Simulator(measured_in=("input",))
    assert Bench(De90, device).poll()["ch1_pressure"].reason == "illegal_address"
    assert reasons(Bench(De90, device, {"function": 4}).poll()) == {}


def test_every_register_of_the_manual_is_declared():
    declared = {
        address + 1
        for each in (*De90.points, *De90.settings)
        for address in range(each.register.address, each.register.end)
    }
    blocks = ((1, 12), (1001, 1179), (2001, 2179), (3001, 3052), (7001, 7017), (9999, 9999))
    listed = {number for first, last in blocks for number in range(first, last + 1)}
    assert declared == listed - {*range(3002, 3012), 7012}  # Those are reserved.


def test_it_is_recognised_by_its_server_id_and_its_settings():
    assert Bench(De90, De90Simulator()).identify() == {}
    # The manual's PDUs in RTU frames, then a constructed refusal.
    exchanges = ("01 11 C0 2C", "01 11 02 01 FF FC EC"), ("01 03 03E8 0001 047A", "01 83 02 C0F1")
    with ScriptedPort(*exchanges) as port:
        assert Bench(De90, port).identify() is None


@pytest.mark.parametrize("order", ["big", "little"])
@pytest.mark.parametrize(
    ("name", "raw"), [("ch2_k_factor", 123.5), ("display_contrast", -15), ("designation", "AHU 1")]
)
def test_a_written_setting_reads_back(order, name, raw):
    bench = Bench(De90, De90Simulator(byte_order=order), {"allow_writes": [name]})
    bench.write(name, raw)
    assert bench.settings()[name] == raw


def test_a_write_that_is_acknowledged_but_dropped_is_an_error():
    bench = Bench(De90, De90Simulator(), {"allow_writes": ["ch1_range_end"]})
    with pytest.raises(ModbusError, match="parameter 1005"):
        bench.write("ch1_range_end", 5000.0)
    assert bench.settings()["ch1_range_end"] == 1000


def test_a_write_that_is_not_allowed_never_reaches_the_wire():
    bench = Bench(De90, De90Simulator(), {"allow_writes": ["ch1_damping"]})
    with pytest.raises(ModbusError, match="does not allow"):
        bench.write("ch2_damping", 5)
    assert bench.writes == []
