import pytest
from historian_adapters.flowsic600.points import COUNTERS
from historian_adapters.flowsic600.simulator import Flowsic600Simulator

from tests.support.flowsic600 import bench_for, frozen, reasons, sound_meter, values

HEALTHY = 0x4013


def settled(bench):
    bench.poll()
    bench.advance(30)
    return bench.poll()


@pytest.mark.parametrize(
    ("registers", "alarm", "quality"),
    [
        ({3002: 1}, "configuration_mode", "uncertain"),
        ({3003: HEALTHY & ~1}, "configuration_mode", "uncertain"),
        ({3003: HEALTHY & ~2}, "measurement_invalid", "bad"),
        ({5040: 1 << 21}, "measurement_invalid", "bad"),
        ({3003: HEALTHY | 1 << 13}, "dsp_failure", "bad"),
        ({3003: HEALTHY | 1 << 11}, "outside_calibration", "uncertain"),
        ({5040: 1 << 31}, "factory_test_mode", "uncertain"),
        ({3003: HEALTHY | 1 << 8}, "path4_failure", "good"),
        ({3005: 1 << 10}, "path2_failure", "good"),
        ({3004: 1}, "path1_snr_warning", "good"),
        ({3002: 1 << 3}, "path3_inactive", "good"),
        ({5040: 1 << 6}, "custody_logbook_overflow", "good"),
        ({5040: 1 << 17}, "data_logger3_checksum", "good"),
    ],
)
def test_a_flag_is_a_named_alarm_that_sets_the_flows_quality_but_not_the_counters(
    registers, alarm, quality
):
    meter = sound_meter()
    meter.registers = registers
    bench = bench_for(meter)
    samples = bench.poll()
    flow = samples["flow_actual"]
    assert bench.alarms == {alarm}
    assert (flow.quality, flow.reason) == (quality, "" if quality == "good" else alarm)
    assert reasons(samples).keys().isdisjoint((*COUNTERS, "system_status", "extended_status"))
    meter.registers = {}
    assert (reasons(bench.poll()), bench.alarms) == ({}, set())


@pytest.mark.parametrize(
    ("number", "healthy", "bits", "harmless"),
    [(3003, HEALTHY, 16, {4, 14}), (3007, 0, 16, {4}), (5040, 0, 32, {26})],
)
def test_every_bit_that_means_trouble_has_an_alarm_of_its_own(number, healthy, bits, harmless):
    meter = sound_meter()
    bench, raised = bench_for(meter), {}
    for bit in range(bits):
        meter.registers[number] = healthy ^ 1 << bit
        bench.poll()
        raised[bit] = frozenset(bench.alarms)
    assert {bit for bit in raised if not raised[bit]} == harmless
    assert len(set(raised.values()) - {frozenset()}) == bits - len(harmless)


def test_a_counters_own_checksum_puts_it_in_doubt():
    meter = sound_meter()
    meter.registers[5040] = 1 << 1
    assert set(reasons(bench_for(meter).poll())) == {n for n in COUNTERS if n.startswith("volume")}


def test_while_the_measurement_is_invalid_the_error_counter_stays_billable():
    meter = sound_meter()
    bench = bench_for(meter)
    meter.fail_paths({1, 2})
    before = values(bench.poll())
    bench.advance(600)
    samples = bench.poll()
    grown = {name: samples[name].value - before[name] for name in COUNTERS}
    assert samples["flow_actual"].reason == "measurement_invalid"
    assert samples["volume_forward_error"].quality == "good"
    assert grown["volume_forward"] == pytest.approx(0, abs=0.011)
    assert 100 < grown["volume_forward_error"] < 200
    assert grown["volume_forward_total"] == pytest.approx(grown["volume_forward_error"], abs=0.03)


def test_an_unread_status_word_clears_no_alarm_and_vouches_for_no_value():
    meter = sound_meter()
    meter.registers[5040] = 1 << 21
    bench = bench_for(meter)
    bench.poll()
    bench.tamper(lambda request, frame: [] if request.pdu[1:3] == (5040).to_bytes(2) else [frame])
    assert bench.poll()["flow_actual"].reason == "status_unknown"
    assert bench.alarms == {"measurement_invalid"}


def test_the_inferred_numbering_can_be_switched_off():
    meter = sound_meter()
    meter.registers |= {3003: 0xC802, 3004: 0xFFFF}
    bench = bench_for(meter, decode_status=False)
    assert (reasons(bench.poll()), bench.alarms) == ({}, set())
    meter.registers[5040] = 1 << 21
    assert bench.poll()["flow_actual"].reason == "measurement_invalid"


def test_a_sound_meter_raises_nothing_all_day():
    bench = bench_for(sound_meter())
    for _ in range(100):
        assert (reasons(bench.poll()), bench.alarms) == ({}, set())
        bench.advance(863)


@pytest.mark.parametrize(
    ("traits", "alarms"),
    [
        ({}, {"path3_snr_low", "path3_sound_speed_deviation"}),
        (
            {"fault": "blocked_conditioner"},
            {"profile_factor_deviation", "symmetry_deviation"}
            | {"path1_turbulence_high", "path4_turbulence_high"},
        ),
    ],
)
def test_the_simulators_faults_come_to_show_while_values_stay_good(traits, alarms):
    bench = bench_for(Flowsic600Simulator(**traits))
    bench.poll()
    assert bench.alarms == set()
    assert (reasons(settled(bench)), bench.alarms) == ({}, alarms)


SPEEDS = dict.fromkeys(range(7005, 7009), 400)


@pytest.mark.parametrize(
    ("number", "within", "beyond", "alarm", "looser"),
    [
        (7006, 401, 401.1, "path2_sound_speed_deviation", {"max_sound_speed_deviation": 0.3}),
        (7745, 1.165, 1.166, "profile_factor_deviation", {"profile_factor": 1.15}),
        (7745, 1.055, 1.054, "profile_factor_deviation", {"max_profile_factor_deviation": 6}),
        (7746, 0.951, 0.949, "symmetry_deviation", {"max_symmetry_deviation": 6}),
        (7746, 1.049, 1.051, "symmetry_deviation", {"symmetry": 1.02}),
        (7632, 6, 6.1, "path4_turbulence_high", {"max_turbulence": 7}),
        (7014, 13, 12.9, "path1_snr_low", {"min_snr": 10}),
        (3016, 93, 94, "path3_agc_high", {"max_agc": 95}),
        (3009, 20, 21, "path2_failure_rate_high", {"max_failure_rate": 30}),
    ],
)
def test_each_health_limit_with_its_option_and_no_chatter(number, within, beyond, alarm, looser):
    meter = sound_meter()
    bench = frozen(meter)
    for registers, alarms in [
        ({number: within}, set()),
        ({number: beyond}, {alarm}),
        ({number: within}, {alarm}),
        ({}, set()),
    ]:
        meter.registers = SPEEDS | registers
        settled(bench)
        assert bench.alarms == alarms
    meter.registers = SPEEDS | {number: beyond}
    bench = frozen(meter, **looser)
    settled(bench)
    assert bench.alarms == set()


def test_one_path_far_off_does_not_get_the_others_blamed():
    meter = sound_meter()
    meter.registers = SPEEDS | {7008: 420}
    bench = frozen(meter)
    settled(bench)
    assert bench.alarms == {"path4_sound_speed_deviation"}


def test_what_depends_on_the_flow_waits_for_30_s_above_1_m_s():
    meter = sound_meter()
    bench = frozen(meter)
    for velocity, seconds in [(0.9, 60), (5, 20), (0.9, 5), (-5, 28), (-5, 2)]:
        meter.registers = {7004: velocity, 7745: 1.5, 7013: 5}
        bench.poll()
        bench.advance(seconds)
        assert bench.alarms == {"path1_snr_low"}
    bench.poll()
    assert bench.alarms == {"path1_snr_low", "profile_factor_deviation"}
    meter.registers = {7004: 0}
    settled(bench)
    assert bench.alarms == {"profile_factor_deviation"}  # Still gas proves no recovery either.
