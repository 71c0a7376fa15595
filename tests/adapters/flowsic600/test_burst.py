import struct

import pytest
from historian_adapters.flowsic600.burst import decode

from historian.config.load import load_config
from historian.sdk import ModbusError
from historian.testing import SimulatedLine
from historian.testing.frames import wrap
from tests.support import plant
from tests.support.cli import historian
from tests.support.flowsic600 import EARLY, bench_for, frozen, reasons, sound_meter, values
from tests.support.waiting import wait_until

BURST = {"burst": True, "counter_resolution": 10}
TABLE = """
[devices.gas]
adapter = "flowsic600"
bus = "line1"
address = 3
dialect = "sick"
burst = true
counter_resolution = 10
"""


def test_type_1_has_the_reverse_counter_before_the_error_counter():
    # Constructed from the manual's table.
    frame = bytes.fromhex("03 1A 44610000 43CE0000 00000001 00000002 00000003 00000004 4013")
    assert decode(frame) == {
        "flow_actual": 900, "sound_speed": 412, "volume_forward": 1, "volume_reverse": 2,
        "volume_forward_error": 3, "volume_reverse_error": 4, "system_status": 0x4013,
    }  # fmt: skip


@pytest.mark.parametrize(
    "frame", [b"\x03", b"\x83\x02", b"\x10\0\0\0\x0d", b"\x03\x1b" + bytes(26), b"\x03\x02\0\0"]
)
def test_any_other_frame_is_no_burst(frame):
    assert decode(frame) is None


@pytest.mark.parametrize("framing", ["rtu", "ascii"])
@pytest.mark.parametrize("function", [3, 16])
@pytest.mark.parametrize(
    ("kind", "padding", "size", "points"),
    [
        (1, "none", 26, 7),
        (2, "none", 66, 19),
        (2, "end", 68, 19),
        (2, "aligned", 68, 19),
        (3, "none", 114, 35),
    ],
)
def test_a_burst_gives_what_a_poll_gives(kind, padding, size, points, function, framing):
    polled = values(frozen(sound_meter()).poll())
    meter = sound_meter(
        framing=framing, burst_type=kind, burst_function=function, burst_padding=padding
    )
    bench = frozen(meter, **BURST)
    heard = values(bench.poll())
    assert len(meter.unasked()) == size + (2 if function == 3 else 6)
    assert (len(heard), heard) == (points, {name: polled[name] for name in heard})
    assert (bench.alarms, bench.requests) == (set(), [])


def test_a_padded_block_that_fits_neither_layout_gives_no_path_values():
    raws = decode(b"\x03\x44" + struct.pack(">2f", 900, 412) + bytes(60))
    assert (raws["flow_actual"], raws["path1_gas_velocity"]) == (900, None)


@pytest.mark.parametrize("framing", ["rtu", "ascii"])
@pytest.mark.slow
def test_joining_at_any_byte_gives_only_whole_bursts(framing):
    meter = sound_meter(framing=framing, burst_type=3)
    expected = values(frozen(meter, **BURST).poll())
    frame = wrap(framing, meter.address, meter.unasked())
    for cut in range(1, len(frame)):
        bench = frozen(meter, **BURST)
        bench._wire.send([frame[cut:]], 0)
        assert values(bench.poll()) == expected


def test_the_options_say_what_a_burst_does_not():
    polled = values(frozen(sound_meter(paths=2), now=EARLY).poll())
    meter = sound_meter(burst_type=3, paths=2, imperial="lengths")
    heard = values(frozen(meter, **BURST, now=EARLY, paths=2, unit_system="imperial").poll())
    assert heard == pytest.approx({name: polled[name] for name in heard}, rel=1e-6, abs=0.011)
    assert reasons(frozen(meter, **BURST).poll())["path3_sound_speed"] == "no_data"


def test_points_and_alarms_follow_the_type_that_comes():
    meter = sound_meter(burst_type=1)
    bench = bench_for(meter, **BURST)
    meter.fail_paths({1, 2})
    assert bench.poll()["flow_actual"].reason == "measurement_invalid"
    assert "path1_failure" in bench.alarms
    meter.fail_paths(())
    assert (reasons(bench.poll()), bench.alarms) == ({}, set())
    meter.silent = True
    assert list(reasons(bench.poll()).values()) == ["timeout"] * 7
    meter.silent, meter.unasked = False, sound_meter(burst_type=3).unasked
    assert len(bench.poll()) == 35


def test_an_alarm_that_a_lower_type_cannot_evaluate_is_cleared():
    meter = sound_meter(burst_type=3, fault="fouled_transducer")
    bench = bench_for(meter, **BURST)
    for _ in range(70):
        bench.poll()
    assert "path3_snr_low" in bench.alarms
    meter.unasked = sound_meter(burst_type=1).unasked
    assert (len(bench.poll()), bench.alarms) == (7, set())


def test_health_is_evaluated_from_bursts():
    bench = bench_for(sound_meter(burst_type=3, fault="fouled_transducer"), **BURST)
    for _ in range(70):
        bench.poll()
    assert bench.alarms == {"path3_snr_low", "path3_sound_speed_deviation"}


def test_nothing_that_is_asked_of_a_listener_transmits():
    bench = bench_for(sound_meter(burst_type=1), **BURST)
    assert bench.settings() == {}
    with pytest.raises(ModbusError, match="burst mode"):
        bench.set_clock()
    assert bench.requests == []


def test_the_collector_and_read_listen_whatever_the_buss_timeout(tmp_path):
    with SimulatedLine([sound_meter(burst_type=2)]) as line:
        path = plant.write_config(tmp_path, line.port, TABLE, bus='timeout = "100ms"')
        assert load_config(path).devices["gas"].timeout_seconds == 25
        reads = [historian("read", "gas", "-c", path, "--format", "jsonl")]
        with plant.collecting(path):
            wait_until(lambda: len(plant.samples(tmp_path, "gas", "flow_actual")) >= 2)
            reads.append(historian("read", "gas", "-c", path, "--format", "jsonl"))
    assert [(read.code, len(read.jsonl())) for read in reads] == [(0, 19), (0, 19)]
    assert {sample.quality for sample in plant.samples(tmp_path, "gas")} == {"good"}
    assert line.requests == []
