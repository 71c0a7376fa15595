"""Tests how registers become samples, with the `modbus` adapter and small test adapters."""

from dataclasses import replace

import pytest
from historian_adapters.modbus import Modbus

from historian.sdk import Adapter, Alarm, Job, Point, Register, Setting
from historian.testing import Bench, RegisterSimulator, ScriptedPort, Simulator
from historian.testing.simulator import Refuse
from tests.support.plant import meter


def bench(instrument, points, **options):
    return Bench(Modbus, instrument, {"points": points, **options})


def outcomes(samples):
    return {name: each.reason or each.value for name, each in samples.items()}


def holding(*values):
    """Return a simulator that holds these (type, bytes) pairs, beginning at register 0."""
    simulator, address = RegisterSimulator(), 0
    for data in map(bytes.fromhex, values):
        simulator.put(Register(address, "bytes", length=len(data) // 2), data)
        address += len(data) // 2
    return simulator


@pytest.mark.parametrize(
    ("data", "point", "outcome"),
    [
        ("0000002C", {"type": "uint32", "scale": 0.1}, 4.4),
        ("0000002D", {"type": "uint32", "scale": 0.1}, "out_of_range"),
        ("FFFFFFF0", {"type": "uint32", "scale": 0.1, "counter": True}, "out_of_range"),
        ("FFFFFFFF", {"type": "int32"}, "out_of_range"),
        ("00000000", {"type": "int32"}, 0),
        ("408CCCCD", {"type": "float32"}, pytest.approx(4.4)),
        ("408CCCCE", {"type": "float32"}, "out_of_range"),
    ],
)
def test_a_value_outside_its_valid_range_is_bad(data, point, outcome):
    rig = bench(holding(data), {"x": {"register": 0, "valid": [0, 4.4], **point}})
    assert outcomes(rig.poll())["x"] == outcome


def test_a_refused_address_inside_a_block_is_found_and_then_left_out():
    words = {11174: 1, 11176: 2, 11177: 3}
    rig = bench(meter(1, words), {f"r{register}": {"register": register} for register in words})
    assert outcomes(rig.poll()) == {"r11174": 1, "r11176": 2, "r11177": 3}
    before = len(rig.requests)
    rig.poll()
    assert len(rig.requests) - before == 2


def test_an_unanswered_address_inside_a_block_is_found():
    class Mute(RegisterSimulator):
        def reply_to(self, request):
            reply = super().reply_to(request)
            return None if reply[0] & 0x80 else reply

    simulator = Mute()
    for register in (0, 2, 100):
        simulator.put(Register(register), register)
    rig = bench(simulator, {f"r{n}": {"register": n} for n in (0, 2, 100)})
    assert [outcomes(rig.poll()) for _ in range(8)][-1] == {"r0": 0, "r2": 2, "r100": 100}


@pytest.mark.parametrize(("lost", "reason"), [({1}, ""), ({1, 4}, "delayed")])
def test_a_poll_that_is_delayed_halfway_is_repeated_or_marked(lost, reason):
    simulator = meter(1, dict.fromkeys((0, 200), lambda now: int(now) % 1000))
    rig = bench(simulator, {"first": {"register": 0}, "second": {"register": 200}})
    rig.tamper(lambda request, frame: [] if len(rig.requests) in lost else [frame])
    sample = rig.poll()["second"]
    assert sample.reason == reason
    assert (sample.value - sample.time_ms // 1000 % 1000 > 1) == bool(reason)


def test_a_few_lost_replies_do_not_split_a_block():
    rig = bench(meter(1, {0: 0, 100: 1, 101: 2}), {f"r{n}": {"register": n} for n in (0, 100, 101)})
    rig.tamper(lambda request, frame: [] if request.pdu[2] == 100 else [frame])
    assert [outcomes(rig.poll())["r100"] for _ in range(3)] == ["timeout"] * 3
    rig.tamper(None)
    rig.advance(60)
    assert outcomes(rig.poll()) == {"r0": 0, "r100": 1, "r101": 2}
    assert {request.pdu[2] for request in rig.requests} == {0, 100}


def test_a_missing_register_affects_only_its_point_and_is_tried_again():
    simulator = meter(1, {0: 1})
    rig = bench(simulator, {"there": {"register": 0}, "missing": {"register": 1}})
    for _ in range(100):
        assert outcomes(rig.poll()) == {"there": 1, "missing": "illegal_address"}
        rig.advance(1)
    assert len(rig.requests) < 130
    simulator.put(Register(1), 2)
    rig.advance(60)
    assert outcomes(rig.poll()) == {"there": 1, "missing": 2}


def test_a_gateway_exception_is_an_outage_and_drops_no_register():
    class Gateway(Simulator):
        reachable = False

        def read(self, table, start, count):
            if not self.reachable:
                raise Refuse(0x0B)
            return b"\0\1\0\2"

    gateway = Gateway()
    rig = bench(gateway, {"a": {"register": 0}, "b": {"register": 1}})
    assert outcomes(rig.poll()) == {"a": "gateway", "b": "gateway"}
    gateway.reachable = True
    assert outcomes(rig.poll()) == {"a": 1, "b": 2}
    assert {request.pdu for request in rig.requests} == {bytes.fromhex("03 00 00 00 02")}
    assert [(event.kind, event.subject) for event in rig.events] == [
        ("link", "down"),
        ("link", "up"),
    ]


@pytest.mark.parametrize(
    ("request_hex", "point", "outcome"),
    [
        ("01 03 1B 59 00 01 52 FD", {"type": "float32", "register_bits": 32}, 123.0),
        ("01 03 1B 59 00 01 52 FD", {}, "wrong_length"),
    ],
)
def test_an_enron_reply_needs_32_bit_registers(request_hex, point, outcome):
    with ScriptedPort((request_hex, "01 03 04 42 F6 00 00 0E 79")) as script:
        assert outcomes(bench(script, {"x": {"register": 7001, **point}}).poll()) == {"x": outcome}


def test_nan_and_infinity_are_bad_and_do_not_affect_other_points():
    points = {name: {"register": 2 * n, "type": "float32"} for n, name in enumerate("abc")}
    rig = bench(holding("7F C0 00 00", "7F 80 00 00", "41 A6 66 66"), points)
    assert outcomes(rig.poll()) == {"a": "not_finite", "b": "not_finite", "c": pytest.approx(20.8)}


@pytest.mark.parametrize(
    ("data", "point", "outcome"),
    [
        ("FF FF FF FF", {"type": "uint32", "scale": 0.1, "invalid": [0xFFFFFFFF]}, "no_data"),
        ("80 00", {"type": "int16", "invalid": [0x8000]}, "no_data"),
        ("C4 79 F9 9A", {"type": "float32", "invalid": [-999.9]}, "no_data"),
        ("02 16", {"scale": 0.1}, 53.4),
        ("0B 74", {"scale": 0.1, "offset": -273.15}, 20.05),
    ],
)
def test_a_raw_value_is_scaled_exactly(data, point, outcome):
    assert outcomes(bench(holding(data), {"x": {"register": 0, **point}}).poll()) == {"x": outcome}


def test_silence_gives_no_value_rather_than_the_last():
    simulator = meter()
    rig = bench(simulator, {"x": {"register": 0}})
    assert rig.poll()["x"].value == 42
    simulator.silent = True
    assert rig.poll()["x"][3:] == (None, "", "bad", "timeout")


class Scaled(Adapter):
    points = (Point("level", Register(0)), Point("status", Register(50)))
    settings = (Setting("decimals", Register(10), scales=("level",)),)
    alarms = (Alarm("dry", "Dry.", point="status", mask=4, spoils=("level",), quality="uncertain"),)

    def configure(self, device, raws):
        self.points = (replace(Scaled.points[0], scale=10.0 ** -raws["decimals"]), Scaled.points[1])


def test_a_change_of_scale_never_gives_a_wrong_value():
    simulator = meter(1, {0: 1234, 10: 1, 50: 0})
    rig = Bench(Scaled, simulator)
    assert rig.poll()["level"].value == 123.4
    simulator.put(Register(0), 12340)
    simulator.put(Register(10), 2)
    assert rig.poll()["level"].value == 123.4


def test_a_change_of_scale_with_unchanged_counts_is_detected_within_ten_seconds():
    simulator = meter(1, {0: 1234, 10: 1, 50: 0})
    rig = Bench(Scaled, simulator)
    rig.poll()
    simulator.put(Register(10), 2)
    rig.advance(10)
    assert rig.poll()["level"].value == 12.34


@pytest.mark.parametrize(("status", "reason"), [({50: 4}, "dry"), ({}, "status_unknown")])
def test_a_flag_that_is_set_or_unreadable_lowers_quality(status, reason):
    sample = Bench(Scaled, meter(1, {0: 5, 10: 0, **status})).poll()["level"]
    assert (sample.value, sample.quality, sample.reason) == (5, "uncertain", reason)


@pytest.mark.parametrize("error", [ZeroDivisionError(), SystemExit(3)])
def test_whatever_an_adapter_raises_becomes_bad_samples(error):
    class Faulty(Adapter):
        points = (Point("level", Register(0)),)

        def poll(self, device):
            raise error

    assert outcomes(Bench(Faulty, meter()).poll()) == {"level": "adapter_error"}


def test_an_adapter_cannot_grant_itself_a_write():
    class Sneaky(Adapter):
        points = (Point("level", Register(0)),)
        settings = (Setting("mode", Register(0), writable=True),)
        clock = (Register(0),)
        jobs = (Job("tune", lambda device: device.write(Register(0), 1), 60),)

    rig = Bench(Sneaky, meter())
    with pytest.raises(Exception, match="does not allow"):
        rig.run_job("tune")
    assert not rig.writes
