import pytest
from historian_adapters.flow38 import Flow38
from historian_adapters.flow38.simulator import Flow38Simulator

from historian.model.errors import UsageError
from historian.sdk import Register
from historian.testing import Bench, RegisterSimulator, ScriptedPort

OPTIONS = {"volume_resolution": "0.001 m3", "flow_resolution": "0.01 m3/h"}
VOLUMES = {"volume_sum", "volume_forward", "volume_reverse", "volume_user"}


def values(samples):
    return {name: sample.value for name, sample in samples.items()}


def test_the_simulator_answers_the_manuals_request():
    meter = Flow38Simulator()
    for address, raw in ((2, 534), (4, 68989), (6, 1), (8, 0x01020304)):
        meter.put(Register(address, "uint32"), raw)
    request = bytes.fromhex("01 03 00 02 00 08 E5 CC")
    reply = "03 10 00000216 00010D7D 00000001 01020304"
    assert meter.reply_to(request[1:-2]) == bytes.fromhex(reply)


def test_identify_asks_as_the_manual_does():
    # The request is the manual's; the refusal is constructed.
    with ScriptedPort(("01 03 00 02 00 08 E5 CC", "01 83 02 C0 F1")) as port:
        assert Bench(Flow38, port, OPTIONS).identify() is None


@pytest.mark.parametrize(
    ("request_pdu", "reply"),
    [(f"03 {start:04X} 0001", "83 02") for start in (1, 3, 5, 7, 9, 11, 13, 0xFE00)]
    + [("04 0000 0002", "84 01"), ("06 0008 0000", "86 01")],
)
def test_the_simulator_refuses_what_the_manual_does(request_pdu, reply):
    assert Flow38Simulator().reply_to(bytes.fromhex(request_pdu)) == bytes.fromhex(reply)


@pytest.mark.parametrize(
    ("option", "resolution", "register", "raw", "point", "value"),
    [
        ("volume_resolution", "0.1 m3", Register(4, "uint32"), 534, "volume_forward", 53.4),
        ("volume_resolution", "0,01 L", Register(2, "uint32"), 68989, "volume_sum", 0.68989),
        ("volume_resolution", "1m³", Register(8, "uint32"), 2**32 - 1, "volume_user", 2**32 - 1),
        ("flow_resolution", "0.1 m3/h", Register(10, "int32"), 56, "flow", 5.6),
        ("flow_resolution", "1 l/min", Register(10, "int32"), -50, "flow", -3),
    ],
)
def test_display_digits_become_base_units(option, resolution, register, raw, point, value):
    meter = Flow38Simulator()
    meter.put(register, raw)
    assert Bench(Flow38, meter, OPTIONS | {option: resolution}).poll()[point].value == value


@pytest.mark.parametrize("resolution", ["0.1", "m3", "53.4 m3", "0 m3", "0.1 m3/h", "1 kg", 0.1])
def test_a_resolution_that_is_not_a_step_of_volume_is_refused(resolution):
    with pytest.raises(UsageError, match="volume_resolution"):
        Bench(Flow38, Flow38Simulator(), OPTIONS | {"volume_resolution": resolution})


def test_resolutions_have_no_default():
    with pytest.raises(UsageError, match="flow_resolution"):
        Bench(Flow38, Flow38Simulator(), {"volume_resolution": "1 L"})


@pytest.mark.parametrize(
    ("code", "alarm", "affected", "quality"),
    [
        (1, "volume_overflow", VOLUMES, "uncertain"),
        (2, "memory_error", VOLUMES, "uncertain"),
        (4, "empty_tube", {"flow"}, "bad"),
        (8, "pulse_overflow", set(), ""),
        (0x10, "unknown_error", VOLUMES | {"flow"}, "uncertain"),
    ],
)
def test_an_error_flag_is_an_alarm_and_sets_quality(code, alarm, affected, quality):
    meter = Flow38Simulator()
    bench = Bench(Flow38, meter, OPTIONS)
    meter.error_code = code
    marked = {s.point: (s.quality, s.reason) for s in bench.poll().values() if s.reason}
    assert marked == dict.fromkeys(affected, (quality, alarm))
    assert bench.alarms == {alarm}
    meter.error_code = 0
    assert {sample.quality for sample in bench.poll().values()} == {"good"}
    assert not bench.alarms


def test_a_meter_that_takes_only_short_reads_is_read_whole():
    samples = Bench(Flow38, Flow38Simulator(max_registers=8), OPTIONS).poll()
    assert [sample.quality for sample in samples.values()] == ["good"] * 6


def test_the_simulated_volume_grows_by_the_flow():
    bench = Bench(Flow38, Flow38Simulator(), OPTIONS)
    before = values(bench.poll())
    bench.advance(10)
    grown = values(bench.poll())["volume_forward"] - before["volume_forward"]
    assert grown == pytest.approx(before["flow"] * 10 / 3600, rel=0.05)


@pytest.mark.parametrize("net", [True, False])
def test_it_is_recognised_whichever_way_it_sums(net):
    assert Bench(Flow38, Flow38Simulator(net=net), OPTIONS).identify() == {}


def test_a_server_full_of_zeros_is_not_taken_for_one():
    zeros = RegisterSimulator()
    for address in range(20):
        zeros.put(Register(address), 0)
    assert Bench(Flow38, zeros, OPTIONS).identify() is None
