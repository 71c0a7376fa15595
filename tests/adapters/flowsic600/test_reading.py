import pytest
from historian_adapters.flowsic600 import Flowsic600
from historian_adapters.flowsic600.dialect import Dialect
from historian_adapters.flowsic600.points import COUNTERS

from historian.model.errors import UsageError
from historian.sdk import Adapter, ModbusError, Point, Setting
from historian.testing import Bench, Refuse, ScriptedPort
from tests.support.cli import historian
from tests.support.flowsic600 import EARLY, bench_for, frozen, reasons, sound_meter, values

DIALECTS = ["sick", "standard"]
READABLE = [
    *range(3001, 3022), 3029, 3051, *range(3058, 3062), *range(5001, 5009), *range(5010, 5030),
    *range(5040, 5049), *range(5050, 5067), *range(7001, 7043), *range(7629, 7633), 7745, 7746,
]  # fmt: skip


def one_register(port, dialect, number):
    """The manual's examples use values that no meter has, so they bypass the rest of the map."""

    class OneRegister(Adapter):
        sdk_version = 1
        points = (Point("value", dialect.register(number)),)
        settings = (Setting("target", dialect.register(number), writable=True),)

        def write_setting(self, device, setting, raw):
            dialect.write(device, setting.register, raw)

    return Bench(OneRegister, port, {"address": 17, "framing": "ascii", "allow_writes": ["target"]})


@pytest.mark.parametrize(
    ("number", "sent", "reply", "value"),
    [
        (3001, b":11030BB9000127\r\n", b":1103021234A4\r\n", 0x1234),
        (5006, b":1103138E00014A\r\n", b":11030412345678D4\r\n", 0x12345678),
    ],
)
def test_the_manuals_reads(number, sent, reply, value):
    with ScriptedPort((sent, reply)) as port:
        assert one_register(port, Dialect("sick"), number).poll()["value"].value == value


def test_the_manuals_exception():
    with ScriptedPort((b":11030BB9000127\r\n", b":1183026A\r\n")) as port:
        assert reasons(one_register(port, Dialect("sick"), 3001).poll()) == {
            "value": "illegal_address"
        }


@pytest.mark.parametrize(
    ("dialect", "sent", "reply"),
    [
        (Dialect("sick"), b":1106138A00002580A7\r\n", b":1106138A00002580A7\r\n"),
        # The manual's function 16, with its checksum and reply put right; then with a byte count.
        (
            Dialect("standard", write_byte_count=False),
            b":111013890002000025809C\r\n",
            b":11101389000241\r\n",
        ),
        (Dialect("standard"), b":111013890002040000258098\r\n", b":11101389000241\r\n"),
    ],
)
def test_the_manuals_writes(dialect, sent, reply):
    with ScriptedPort((sent, reply)) as port:
        bench = one_register(port, dialect, 5002)
        bench.write("target", 9600)
    assert len(bench.writes) == 1


@pytest.mark.parametrize(
    ("dialect", "sent", "reply"),
    [
        ("sick", "03 9999 0001", "83 02"),
        ("sick", "03 0BB9 0001", "03 02 1234"),
        ("sick", "03 138E 0001", "03 04 12345678"),
        ("sick", "03 1390 0002", "83 02"),
        ("sick", "03 1B59 0033", "83 02"),
        ("sick", "06 138A 00002580", "86 01"),
        ("sick", "10 1397 0002 04 00000005", "90 01"),
        ("standard", "03 0BB8 0001", "03 02 1234"),
        ("standard", "03 138D 0002", "03 04 12345678"),
        ("standard", "06 1396 00000005", "86 01"),
        ("standard", "10 1389 0002 04 00002580", "90 01"),
    ],
)
def test_the_simulator_answers_as_the_manual_says(dialect, sent, reply):
    meter = sound_meter(dialect=dialect)
    meter.registers |= {3001: 0x1234, 5006: 0x12345678}
    assert meter.reply_to(bytes.fromhex(sent)) == bytes.fromhex(reply)


@pytest.mark.parametrize("framing", ["rtu", "ascii"])
@pytest.mark.parametrize(
    ("dialect", "block_reads"), [("sick", False), ("standard", False), ("standard", True)]
)
def test_each_point_has_its_own_register_and_no_read_is_refused(dialect, block_reads, framing):
    meter = sound_meter(dialect=dialect, framing=framing, block_reads=block_reads, resolution=1000)
    numbered = [*range(3008, 3022), *range(5010, 5014), *range(5041, 5045), *range(7001, 7024)]
    meter.registers = {number: number for number in (*numbered, *range(7629, 7633), 7745, 7746)}
    meter.registers |= {5016: 7, 5017: 2, 5018: 8, 5019: 3, 5045: 9, 5046: 4, 5047: 1, 5048: 5}
    bench = bench_for(meter, block_reads=block_reads)
    answered, answer = [], meter.answer
    meter.answer = lambda request: answered.append(answer(request)) or answered[-1]
    samples, settings = bench.poll(), bench.settings()
    expected = {
        "flow_actual": 7001, "flow_standard": 7002, "sound_speed": 7003, "gas_velocity": 7004,
        "temperature": 7021, "pressure": 7022, "profile_factor": 7745, "symmetry": 7746,
        "volume_forward": 5010, "volume_forward_error": 5011, "volume_reverse": 5012,
        "volume_reverse_error": 5013, "standard_volume_forward": 5041,
        "standard_volume_forward_error": 5042, "standard_volume_reverse": 5043,
        "standard_volume_reverse_error": 5044, "volume_forward_total": 2_000_000_007,
        "volume_reverse_total": 3_000_000_008, "standard_volume_forward_total": 4_000_000_009,
        "standard_volume_reverse_total": 5_000_000_001, "path2_sound_speed": 7006,
        "path4_gas_velocity": 7012, "path1_snr_ba": 7014, "path4_snr_ab": 7019,
        "path2_agc_ab": 3014, "path4_agc_ba": 3019, "path3_turbulence": 7631,
        "path4_failure_rate": 3011, "system_status": 0x4013,
    }  # fmt: skip
    assert {name: samples[name].value for name in expected} == expected
    assert (reasons(samples), bench.alarms & {"measurement_invalid"}) == ({}, set())
    assert (settings["serial_number"], settings["base_pressure"]) == (8_340_103, 1.01325)
    assert len(answered) == len(bench.requests)
    assert bench.writes == []


def test_every_register_of_the_manual_is_a_point_or_a_setting():
    declared = [each.register for each in (*Flowsic600.points, *Flowsic600.settings)]
    declared += bench_for(sound_meter()).adapter.clock
    covered = {number for each in declared if each for number in range(each.address, each.end)}
    assert covered == set(READABLE)


def test_a_tag_comes_in_parts_where_values_are_read_one_by_one():
    assert bench_for(sound_meter()).settings()["long_tag"] == "Gas inlet"
    settings = bench_for(sound_meter(dialect="standard")).settings()
    assert (settings["short_tag1"], settings["short_tag2"]) == ("FT-1", "01")


@pytest.mark.parametrize("framing", ["rtu", "ascii"])
@pytest.mark.parametrize(("stated", "spoken"), [DIALECTS, DIALECTS[::-1]])
def test_the_wrong_dialect_is_named_after_one_request(stated, spoken, framing):
    bench = bench_for(sound_meter(dialect=spoken, framing=framing), dialect=stated)
    began = bench.now()
    samples = bench.poll()
    assert {(each.value, each.reason) for each in samples.values()} == {(None, "wrong_dialect")}
    assert f'set dialect = "{spoken}"' in str(bench.error)
    assert len(bench.requests) == 1
    assert bench.now() - began < 0.2


@pytest.mark.parametrize("after_requests", [0, 1, 2])
@pytest.mark.parametrize(("first", "then"), [DIALECTS, DIALECTS[::-1]])
def test_a_dialect_changed_while_polling_gives_no_neighbours_value(first, then, after_requests):
    meter = sound_meter(dialect=first)
    bench = bench_for(meter)
    bench.poll()
    change_at, answer = len(bench.requests) + after_requests, meter.answer

    def changing(request):
        meter.dialect = then if len(bench.requests) > change_at else first
        return answer(request)

    meter.answer = changing
    assert set(values(bench.poll()).values()) == {None}
    assert bench.error.reason == "wrong_dialect"


@pytest.mark.parametrize("dialect", DIALECTS)
def test_scan_learns_the_dialect(dialect):
    meter = sound_meter(dialect=dialect)
    assert bench_for(meter, dialect="sick").identify() == {"dialect": dialect}
    meter.registers[5009] = 0  # Some other instrument, which has no gap there.
    assert bench_for(meter).identify() is None


@pytest.mark.parametrize("dialect", DIALECTS)
def test_a_total_that_carries_between_any_two_requests_does_not_tear(dialect):
    meter = sound_meter(dialect=dialect, resolution=1000)
    bench = frozen(meter)
    bench.poll()
    seen, answer = set(), meter.answer
    for carry_after in range(90):
        carry_at = len(bench.requests) + carry_after

        def carrying(request, carry_at=carry_at):
            carried = len(bench.requests) > carry_at
            meter.registers |= {5016: 1, 5017: 8} if carried else {5016: 999_999_999, 5017: 7}
            return answer(request)

        meter.answer = carrying
        seen.add(bench.poll()["volume_forward_total"].value)
    assert seen == {7_999_999_999, 8_000_000_001}


def test_counters_follow_the_resolution_and_wrap_at_nine_digits():
    meter = sound_meter(resolution=100)
    meter.registers[5010] = 123_456_789
    bench = frozen(meter)
    assert bench.poll()["volume_forward"].value == 12_345_678.9
    points = {point.name: point for point in bench.adapter.points}
    assert points["volume_forward"].rollover == 10**9
    assert points["volume_forward"].companion == "volume_forward_error"
    meter.resolution, meter.registers[5010] = 1000, 12_345_678
    assert bench.poll()["volume_forward"].value == 12_345_678
    meter.registers |= {5014: 0, 5010: 5}
    assert reasons(bench.poll()) == dict.fromkeys(COUNTERS, "unknown_unit")


@pytest.mark.parametrize(("change", "value"), [({5014: 1000}, 500), ({3002: 0x400}, 0.14158423)])
@pytest.mark.parametrize("dialect", DIALECTS)
def test_a_count_that_stays_while_its_scale_changes_is_never_good_at_the_old_one(
    dialect, change, value
):
    meter = sound_meter(dialect=dialect)
    meter.registers[5010] = 500
    bench = frozen(meter)
    assert bench.poll()["volume_forward"].value == 5
    meter.registers |= change
    assert bench.poll()["volume_forward"].reason == "scale_changed"
    bench.advance(10)
    sample = bench.poll()["volume_forward"]
    assert (sample.value, sample.quality) == (pytest.approx(value), "good")


def test_a_meter_that_counts_in_binary_is_bad_until_the_option_says_so():
    meter = sound_meter(rollover=2**32)
    meter.registers |= {5010: 3_000_000_000, 5016: 3_000_000_000, 5017: 1}
    assert reasons(frozen(meter).poll())["volume_forward_total"] == "no_data"
    read = values(frozen(meter, counter_rollover=2**32).poll())
    assert (read["volume_forward"], read["volume_forward_total"]) == (30_000_000, 72_949_672.96)


@pytest.mark.parametrize(
    ("imperial", "temperature", "pressure"), [("lengths", "degC", "bar"), ("all", "°F", "psi")]
)
def test_a_switch_to_imperial_changes_no_value(imperial, temperature, pressure):
    meter = sound_meter()
    bench = frozen(
        meter, now=EARLY, imperial_temperature_unit=temperature, imperial_pressure_unit=pressure
    )
    before = values(bench.poll())
    meter.imperial = imperial
    after = values(bench.poll())
    assert after == pytest.approx(before | {"system_control": 0x400}, rel=1e-6, abs=0.011)
    assert bench.settings()["unit_system"] == "imperial"


def test_imperial_temperature_and_pressure_are_not_guessed():
    samples = bench_for(sound_meter(imperial="all")).poll()
    assert reasons(samples) == {"temperature": "unknown_unit", "pressure": "unknown_unit"}


def test_a_two_path_meter_has_two_paths_and_no_alarm():
    meter = sound_meter(paths=2)
    meter.registers[3001] = 221
    bench = bench_for(meter, settling_time="0s")
    samples = bench.poll()
    assert {name[:5] for name in samples if name.startswith("path")} == {"path1", "path2"}
    assert (reasons(samples), bench.alarms) == ({}, set())
    assert "profile_factor" not in samples


def test_early_firmware_without_the_extended_status_gives_good_values():
    meter = sound_meter()
    read = meter.read

    def early(table, start, count):
        if start in range(5040, 5049):
            raise Refuse(2)
        return read(table, start, count)

    meter.read = early
    doubted = reasons(bench_for(meter).poll())
    assert set(doubted) == {name for name in COUNTERS if name.startswith("standard")}


@pytest.mark.parametrize(
    ("dialect", "byte_count"), [("sick", True), ("standard", True), ("standard", False)]
)
def test_a_setting_is_written_only_when_allowed(dialect, byte_count):
    meter = sound_meter(dialect=dialect, write_byte_count=byte_count)
    bench = bench_for(meter, write_byte_count=byte_count, allow_writes=["warning_hysteresis"])
    bench.write("warning_hysteresis", 45)
    with pytest.raises(ModbusError, match="does not allow"):
        bench.write("warning_activation", 2)
    settings = bench.settings()
    assert (settings["warning_hysteresis"], settings["warning_activation"]) == (45, 0)


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"time_sync": "1h"}, "needs clock_zone"),
        ({"time_sync": "1h", "clock_zone": "UTC", "max_step": "3s"}, "above clock_tolerance"),
        ({"burst": True}, "register 5014"),
        ({"burst": True, "counter_resolution": 1, "clock_zone": "UTC"}, "remove time_sync"),
        ({"counter_resolution": 1}, "reports counter_resolution itself"),
        ({"address": 128}, "127"),
    ],
)
def test_options_that_cannot_work_are_refused_with_the_remedy(options, remedy):
    with pytest.raises(UsageError, match=remedy):
        bench_for(sound_meter(), **options)


def test_the_options_are_listed_as_they_are_typed():
    assert '"°F"' in historian("adapters", "flowsic600").out
