"""Tests which steps of a counter are billed, through the pipeline."""

from array import array
from itertools import pairwise, permutations, product
from random import Random

import pytest

from historian.model.samples import Column, Layout, Mark, Poll
from tests.support.counters import Meter
from tests.support.records import observed

U32 = 1 << 32
DAY = 86400


def test_a_total_that_falls_to_zero_and_returns_bills_only_its_rise():
    meter = Meter(scale=0.01, rollover=U32).read(4048283, 0, 4048283, 4048452)
    assert meter.deltas == [0, 1.69]
    assert meter.events == []


def test_a_float32_total_gives_deltas_without_noise():
    assert Meter().read(*array("f", [40482.83, 0, 40482.83, 40484.52])).deltas == [0, 1.69]


def test_a_float64_total_keeps_its_digits():
    meter = Meter().read(1234567.1, 1234567.125, 1234567.125 + 0.1 + 0.1)
    assert meter.deltas == [0.025, 0.2]


def test_a_wrap_at_an_odd_modulus():
    assert Meter(scale=0.1, rollover=8388608).read(8388576, 100).deltas == [13.2]


def test_a_signed_counter_wraps_to_its_least_value():
    assert Meter(rollover=65536).read(32760, -32766, -32760).deltas == [10, 6]


def test_a_reset_is_not_taken_for_a_wrap():
    meter = Meter(rollover=16777216).read(2636, 0, 5, 10)
    assert meter.total == 10
    assert [(event.old, event.new) for event in meter.events] == [("2636", "0")]


@pytest.mark.parametrize(("max_rate", "total", "doubts"), [(1000, 3510, []), (100, 10, ["fell"])])
def test_a_fall_in_an_outage_is_a_wrap_if_max_rate_allows_it(max_rate, total, doubts):
    meter = Meter(every=60, rollover=10_000, max_rate=max_rate).read(8000)
    meter.wait(DAY / 4)
    meter.read(1500, *range(1500, 1511, 2))
    assert (meter.total, [reason for _, reason in meter.doubts if reason == "fell"]) == (
        total,
        doubts,
    )


def test_a_wrap_that_may_have_been_a_reset_is_billed_and_listed():
    meter = Meter(rollover=10**6, max_rate=10**5).read(41_001, 41_002)
    meter.wait(DAY)
    assert meter.read(*[30_000] * 3).total == 988_999
    assert meter.doubts == [(988_998, "possible_reset")]


def test_a_fall_to_nearly_zero_is_a_reset_even_if_max_rate_allows_a_wrap():
    meter = Meter(rollover=10**6, max_rate=10**5).read(41_001, 41_002)
    meter.wait(DAY)
    assert (meter.read(*[40] * 3).total, meter.doubts) == (1, [(-40_962, "fell")])


def test_months_of_counting_below_the_old_total_are_a_new_meter_and_not_a_small_fall():
    meter = Meter(every=30 * DAY).read(41_000, 41_100, 41_200, 40_900, 41_000, 41_100, 41_210)
    assert (meter.total, [event.new for event in meter.events]) == (510, ["40900"])


def test_readings_that_are_not_good_give_no_delta():
    meter = Meter().read(100, None).read(900, mark=Mark("uncertain", "empty_tube")).read(103)
    assert meter.deltas == [3]


def test_small_falls_and_their_returns_are_never_billed():
    meter = Meter().read(1000, 1001, 1000, 1001, 1000, 1000, 1000, 1000, 1002)
    assert (meter.total, min(meter.deltas), meter.events) == (2, 0, [])


@pytest.mark.parametrize("polls", [1, 2, 3, 9, 30, 500])
@pytest.mark.parametrize("glitch", [0, 17, 4_000_000, U32 - 1])
@pytest.mark.parametrize("pace", [0, 1, 300])
def test_any_number_of_false_readings_in_a_row_is_never_billed(glitch, polls, pace):
    before = [50_000 + pace * number for number in range(5)]
    after = [before[-1] + pace * (polls + number) for number in range(1, 13)]
    meter = Meter(rollover=U32).read(*before, *[glitch] * polls, *after)
    assert meter.total == meter.booked == after[-1] - before[0]
    assert min(meter.deltas) >= 0 or (polls == 500 and pace == 0)


def test_false_readings_that_rise_irregularly_are_never_billed():
    meter = Meter(rollover=U32).read(500, 501, 10**8, 10**9, 3 * 10**9, 502, 503)
    assert (meter.deltas, meter.events) == ([1, 1, 1], [])


def test_a_zero_near_the_top_of_the_range_is_not_yet_a_wrap():
    assert Meter(rollover=65536).read(65400, 65410, 0, 65430).deltas == [10, 20]
    assert Meter(rollover=65536).read(65516, 65526, 0, 10, 20).total == 40


@pytest.mark.parametrize("first", [[0], [0] * 20, [U32 - 1], [3 * 10**9] * 20])
@pytest.mark.parametrize("pace", [0, 2])
def test_a_false_first_reading_is_never_billed(first, pace):
    meter = Meter(rollover=U32).read(*first, *(4048283 + pace * n for n in range(12)))
    assert (meter.total, len(meter.events)) == (11 * pace, 1)


@pytest.mark.parametrize(
    "counts",
    [
        (100, 101, 150, 5000, 5001, 5003, 9000),
        (100, 200, 5000),
        (1000, 2000, 11_900),
        (0, 0, 0, 150, 151, 152),
        (0, 5000),
        (0, 10_000, 20_000, 30_000),
        (32_747, 32_757, 32_767),
    ],
)
def test_plain_rises_are_billed_within_ten_polls_each_at_its_own_reading(counts):
    meter = Meter(every=1, rollover=U32).read(*counts, *[counts[-1]] * 9)
    booked = sorted(each for each in meter.changes.samples() if each.point == "volume_delta")
    steps = [new - old for old, new in pairwise(counts)]
    assert [each.value for each in booked] == steps + [0] * 9
    assert [each.time_ms for each in booked] == [*range(booked[0].time_ms, meter.time_ms + 1, 1000)]


@pytest.mark.parametrize(
    ("rollover", "counts", "total"),
    [
        (65536, (65516, 65526, 0), 20),
        (65536, (65525, 65530, 65535), 10),
        (10**6, (995_000, 3000), 8000),
    ],
)
def test_a_counter_that_stops_at_its_wrap_is_billed(rollover, counts, total):
    meter = Meter(every=1, rollover=rollover).read(*counts, *[counts[-1]] * 9)
    assert (meter.total, meter.events) == (total, [])


def test_a_rollover_that_is_set_too_low_does_not_stop_the_counting():
    assert Meter(rollover=65536).read(70_000, 70_010, 70_020).deltas == [10, 10]


def test_a_small_spike_is_never_billed():
    meter = Meter().read(5000, 5010, 5900, 5900, 5020, 5030)
    assert (meter.deltas, meter.events) == ([10, 10, 10], [])


def test_a_lower_total_after_a_burst_is_a_new_meter_and_not_a_small_fall():
    meter = Meter().read(50_000, 50_100, 50_400, 51_500, 55_000, 45_000, 45_010, 45_020)
    assert (meter.total, [event.new for event in meter.events]) == (5020, ["45000"])


def test_a_reset_that_soon_passes_the_old_total_is_not_a_false_reading():
    meter = Meter().read(100, 200, 0, 100, 200, 300)
    assert (meter.total, len(meter.events)) == (400, 1)


def test_false_readings_and_an_outage_across_a_wrap_lose_nothing():
    meter = Meter(rollover=U32).read(*range(U32 - 31_000, U32 - 29_999, 100), *[U32 // 2] * 11)
    assert meter.read(*[None] * 300, *[0] * 12, *[6000] * 12).total == 37_000


def test_a_false_highest_reading_after_an_outage_is_no_small_fall_and_loses_nothing():
    meter = Meter(rollover=10**8, max_rate=14_400).read(1, 5, *[None] * 220, 10**8 - 1)
    assert meter.read(*[4258] * 12).total == 4257


def test_a_fall_to_just_above_the_first_reading_cancels_nothing():
    meter = Meter().read(100, 200, 300, 150, 160, 170)
    assert (meter.deltas, len(meter.events)) == ([100, 100, 10, 10], 1)


def test_large_steps_that_a_reset_interrupts_are_billed():
    meter = Meter().read(1000, 6000, 11_500, 0, 5, 10)
    assert (meter.total, [event.old for event in meter.events]) == (10_510, ["11500"])


def test_a_jump_from_the_top_tenth_to_exactly_zero_is_a_reset():
    meter = Meter(rollover=65536).read(60_000, 60_010, 60_020, 0, 5, 10)
    assert (meter.total, len(meter.events)) == (30, 1)


@pytest.mark.parametrize("second", [3 * 10**9, U32 - 1])
def test_one_huge_false_reading_does_not_confirm_another(second):
    meter = Meter(rollover=U32).read(5000, *[U32 // 2] * 9, *[second] * 3, *[5100] * 3)
    assert (meter.total, max(meter.deltas)) == (100, 100)


@pytest.mark.parametrize("pace", [0, 20])
@pytest.mark.parametrize("start", [70_000, 99_970_000])
@pytest.mark.parametrize(
    ("first", "second"), list(permutations([0, 33_333_333, 50_012_345, 75_000_000, 10**8 - 1], 2))
)
@pytest.mark.slow
def test_different_false_readings_in_a_row_are_never_billed(first, second, start, pace):
    for lengths in product([1, 6, 13], repeat=2):
        glitches = [first] * lengths[0] + [second] * lengths[1]
        meter = Meter(rollover=10**8).read(start, start + pace, *glitches, *[start + 600] * 12)
        assert (meter.total, meter.booked, min(meter.deltas)) == (600, 600, 0), lengths


def test_consecutive_false_readings_are_one_step_in_review_until_the_counter_returns():
    meter = Meter(rollover=8388608).read(40_900, 41_181, *[0] * 12, *[4_206_649] * 24)
    assert meter.doubts == [(4_165_468, "huge_step")]
    assert (meter.read(*[41_300] * 3).total, meter.doubts) == (400, [])
    assert [event.severity for event in meter.events] == ["warning", "info"]


def test_a_third_false_reading_does_not_confirm_the_two_before_it():
    meter = Meter(rollover=10**8).read(40_000_000, 50_012_345, 75_000_000, *[0] * 12)
    assert meter.read(*[40_000_600] * 12).total == 600


def test_two_irregular_steps_that_stay_are_billed_after_the_long_wait():
    meter = Meter(rollover=10**6).read(400_000, 425_000, *[470_000] * 100)
    assert (meter.total, meter.events) == (70_000, [])


@pytest.mark.parametrize("climb", [range(1800, 10_801, 1800), range(3000, 10_501, 1500)])
def test_a_batch_counter_that_rises_above_its_old_total_keeps_it(climb):
    meter = Meter(rollover=2**32).read(*range(4980, 5001, 5), *[0] * 12, *climb)
    assert meter.total == 20 + climb[-1]


def test_a_fast_batch_just_before_a_reset_is_billed():
    meter = Meter(rollover=2**32).read(500_000, 500_020, 520_000, 540_000, 575_000)
    assert meter.read(*range(0, 60, 5)).total == 75_055


def test_a_huge_false_reading_does_not_make_a_wrap_of_the_zero_before_it():
    meter = Meter(rollover=10**8).read(99_970_000, 99_970_040, *[0] * 13, *[None] * 260)
    assert meter.read(*[50_012_345] * 5, *[99_975_776] * 12).total == 5776


def test_a_float_total_may_begin_with_a_step_larger_than_itself():
    assert Meter(every=1).read(100.0, *[350.5] * 10).total == 250.5


def test_a_fast_counter_is_billed_from_its_first_step():
    meter = Meter(rollover=U32).read(0, 50_000, 100_000, 150_000, 200_000)
    assert (meter.total, meter.events) == (200_000, [])


def test_a_false_step_that_looked_real_is_cancelled():
    meter = Meter().read(9000, 9001, 9002, 9090, 9003, 9004, 9005)
    assert (meter.total, meter.booked, len(meter.events)) == (5, 5, 0)


@pytest.mark.parametrize("history", [[70_000] * 50, [70_000 - n for n in range(50)][::-1]])
@pytest.mark.parametrize("burst", [[75_000] * 12, [70_000 + 40_000 * n for n in range(1, 13)]])
def test_consumption_after_idleness_is_kept(history, burst):
    assert Meter(rollover=U32).read(*history, *burst).total == burst[-1] - history[0]


@pytest.mark.parametrize("history", [[1000], [1000, 1000], [1000, 1001, 1002]])
def test_consumption_during_an_outage_is_kept_if_the_rate_after_it_explains_it(history):
    meter = Meter(rollover=U32).read(*history)
    meter.wait(3 * DAY)
    meter.restart()
    assert meter.read(*[900_000] * 100).doubts == [(900_000 - history[-1], "huge_step")]
    assert (meter.read(*range(900_030, 900_121, 30)).doubts, meter.booked) == ([], 899_120)
    assert meter.total == meter.booked


def test_a_confirmed_jump_starts_a_new_baseline():
    meter = Meter(rollover=U32).read(100, 110, 120, *range(900_000, 900_100, 10))
    assert (meter.total, meter.doubts, len(meter.events)) == (110, [(899_880, "huge_step")], 1)


def test_a_step_above_max_rate_is_not_consumption():
    meter = Meter(max_rate=360).read(100, 101, 102, 600, 601, 602)
    assert (meter.total, len(meter.events)) == (4, 1)


def test_a_total_that_is_updated_once_a_minute_stays_within_max_rate():
    meter = Meter(every=1, max_rate=3600).read(*(1000 + n // 60 * 50 for n in range(300)))
    assert (meter.total, meter.events) == (200, [])


def test_a_new_serial_number_starts_a_new_baseline_at_once():
    meter = Meter().read(100)
    for identity, count in (("A1", 101), ("", 102), ("B2", 150), ("B2", 151)):
        meter.identity = identity
        meter.restart()
        meter.read(count)
    assert meter.deltas == [1, 1, 1]
    assert [(event.old, event.new) for event in meter.events] == [("A1", "B2")]


def test_a_changed_scale_starts_a_new_baseline():
    meter = Meter(scale=0.1).read(1233, 1234)
    meter.describe(scale=0.01)
    assert (meter.read(12340, 12345).deltas, len(meter.events)) == ([0.1, 0.05], 1)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("after", "billed", "reasons"),
    [(10, 0, ["fell"]), (2000, -48_001, ["possible_reset"]), (40_000, -10_001, [])],
)
def test_a_net_total_that_falls_to_nearly_zero_is_listed(sign, after, billed, reasons):
    meter = Meter(every=600, net=True, max_rate=1000).read(sign * 50_000, sign * 50_001)
    meter.wait(3 * DAY)
    meter.read(*[sign * after] * 3)
    assert (meter.total, [reason for _, reason in meter.doubts]) == (sign * (billed + 1), reasons)


def test_a_net_total_may_fall_but_not_to_zero():
    meter = Meter(net=True, rollover=U32).read(5000, 4990, 0, 4980, 4985)
    assert (meter.deltas, meter.events) == ([-10, -10, 5], [])
    assert (meter.read(0, 3, 1).total, meter.doubts) == (-14, [(-4985, "fell")])
    assert Meter(net=True, rollover=U32).read(10, 5, -5, -15).total == -25
    assert Meter(net=True, rollover=65536).read(5, 65530, 8).deltas == [-11, 14]


@pytest.mark.parametrize("step_seconds", [-120, -400 * DAY, 3600, 20_000 * DAY])
@pytest.mark.parametrize("restart", [False, True])
def test_a_jump_of_the_clock_loses_nothing(step_seconds, restart):
    meter = Meter(max_rate=720).read(100, 101, 102)
    meter.time_ms += step_seconds * 1000
    if restart:
        meter.restart()
    assert meter.read(103, 104).total == meter.booked == 4
    assert all(
        0 < span.end_ms - span.start_ms < DAY * 1000 for span in meter.spans if step_seconds < DAY
    )


def test_the_observation_is_not_changed_and_a_poll_without_counters_passes_through():
    meter = Meter()
    counted = observed(Poll(meter.layout, 0, [5.0]), 0.0, [5])
    plain = observed(Poll(Layout("meter", "modbus", (Column("flow"),)), 0, [5.0]), 0.0, [5])
    for poll in (counted, plain):
        meter.pipeline.process(poll, meter.changes)
    assert counted == observed(Poll(meter.layout, 0, [5.0]), 0.0, [5])
    assert meter.changes.polls[1] is plain


def test_two_new_meters_with_higher_totals_are_not_taken_for_similar_steps():
    meter = Meter(rollover=U32).read(*range(1000, 1200, 10), *range(5_000_000, 5_000_200, 10))
    assert meter.read(*range(9_000_000, 9_000_200, 10)).total == 570
    assert [reason for _, reason in meter.doubts] == ["huge_step"] * 2


def test_a_meter_that_moves_once_an_hour_is_billed_when_its_second_step_comes():
    meter = Meter(every=60, rollover=U32).read(*[7000] * 20, *[507_000] * 60)
    assert (meter.booked, meter.doubts) == (0, [(500_000, "huge_step")])
    meter.restart()
    assert (meter.read(*[1_007_000] * 3).total, meter.booked, meter.doubts) == (10**6, 10**6, [])


def test_a_flow_that_stays_above_max_rate_is_one_step_in_review():
    meter = Meter(every=60, max_rate=600).read(*range(0, 20 * 300, 20))
    # One hour at twice the rate uses the whole extra hour that max_rate allows.
    assert meter.booked == 1200
    assert ([reason for _, reason in meter.doubts], len(meter.events)) == (["above_max_rate"], 1)


def test_random_readings_are_never_billed():
    chance = Random(1)
    for _ in range(100):
        garbage = [chance.randrange(U32) for _ in range(chance.randint(1, 40))]
        meter = Meter(rollover=U32).read(5000, 5010, *garbage, 5400, 5410, 5420)
        assert (meter.total, meter.booked, meter.doubts) == (420, 420, [])


def test_what_was_learned_is_forgotten_after_seventy_days():
    fast, slow = range(0, 500_001, 100_000), range(500_001, 500_001 + 72 * 4)
    for days, reasons in ((30, []), (72, ["huge_step"])):
        meter = Meter(every=DAY // 4, rollover=U32).read(*fast, *slow[: days * 4])
        assert [reason for _, reason in meter.read(*[600_000] * 3).doubts] == reasons


def test_an_expected_reset_bills_the_count_after_it_and_is_not_listed():
    meter = Meter(rollover=65536, resets=True).read(65_000, 65_100, 30, 130, 230, 0, 0, 0)
    assert (meter.total, meter.doubts, meter.events) == (330, [], [])


def test_a_short_zero_is_not_a_reset_even_where_resets_are_expected():
    assert Meter(resets=True).read(4000, 4010, 0, 0, 4040, 4050).total == 50
