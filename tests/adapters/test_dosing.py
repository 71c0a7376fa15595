import itertools

import pytest
from historian_adapters.dosing import Dosing
from historian_adapters.dosing.simulator import DosingSimulator

from historian.model.errors import UsageError
from historian.sdk import ModbusError
from historian.testing import Bench, ScriptedPort

OPTIONS = {"reading_unit": "pH", "word_order": "low_first", "clock_zone": "UTC"}
WRITING = OPTIONS | {"allow_writes": ["*"]}
LAYOUTS = [("bytes", "either"), ("words", "either"), ("bytes", "bytes")]
PASSWORD_ADDRESS = 541


def values(samples):
    return {name: sample.value for name, sample in samples.items()}


def marks(samples):
    return {each.point: (each.quality, each.reason) for each in samples.values() if each.reason}


def pdu(frame):
    return bytes.fromhex(frame)[1:-2]


def test_the_simulator_answers_the_manuals_frames():
    controller = DosingSimulator(addressing="words")
    controller.coils = {3, 5, 6, 9, 10, 11, 12, 14}
    controller.values |= {40069: 555, 40070: 0, 40071: 100}
    # The CRCs of the last two replies, and of the last request, are misprinted there.
    for request, reply in [
        ("11 01 00 03 00 0C CE 9F", "11 01 02 CD 0B 6D 68"),
        ("19 03 00 44 00 03 46 06", "19 03 06 02 2B 00 00 00 64 AF 7A"),
        ("2F 05 00 03 FF 00 7A 74", "2F 05 00 43 59"),
        ("19 07 4B E2", "19 07 00 A2 37"),
    ]:
        assert controller.reply_to(pdu(request)) == pdu(reply)
    assert controller.reply_to(pdu("23 06 00 19 03 A0 5E 07")) == b"\x06\x00"
    assert controller.values[40026] == 928
    assert controller.reply_to(bytes.fromhex("01 2000 0008")) == pdu("0A 81 02 B0 53")


def test_the_manuals_status_reply_ends_a_write():
    divisor = "2F 03 00 03 00 01 72 44", "2F 03 02 00 64 51 A9"
    coils = "2F 01 00 28 00 08 BB 8A", "2F 01 01 00 58 A0"
    write = "2F 05 00 30 FF 00 8A 7B", "2F 05 00 43 59"  # Only this reply is the manual's.
    with ScriptedPort(divisor, coils, coils, divisor, write) as port:
        bench = Bench(Dosing, port, WRITING | {"address": 47})
        bench.write("log", 1)
    assert bench.now() - 1_772_452_800 < 1  # No timeout was waited for.


@pytest.mark.parametrize("output_byte", ["high", "low"])
@pytest.mark.parametrize(("controller_counts", "addressing"), LAYOUTS)
def test_it_reads_right_in_every_layout(controller_counts, addressing, output_byte):
    controller = DosingSimulator(addressing=controller_counts, output_byte=output_byte)
    controller.values |= {40002: 751, 40052: -35, 40056: 65509, 40036: 31, 40040: 0x86A0}
    controller.values[40042 if controller_counts == "bytes" else 40041] = 1
    bench = Bench(Dosing, controller, OPTIONS | {"addressing": addressing, "flow_scale": 0.1})
    samples = bench.poll()
    assert not marks(samples)
    expected = {"reading": 7.51, "temperature": -3.5, "probe_voltage": -27, "flow": 3.1}
    assert values(samples).items() >= (expected | {"volume": 100, "relay1_state": 1}).items()
    assert 0 < samples["pump1_rate"].value <= 120
    expected = {"label": "Main pool", "pump1_setpoint1": 7.6, "relay1_mode": "on/off", "log": "on"}
    assert bench.settings().items() >= (expected | {"log_start": 830}).items()
    assert not bench.writes


def test_byte_addressing_reads_the_values_in_one_request():
    bench = Bench(Dosing, DosingSimulator(), OPTIONS | {"addressing": "bytes"})
    bench.poll()
    assert bytes.fromhex("03 0001 001C") in [request.pdu for request in bench.requests]


def test_byte_addressing_on_a_controller_that_counts_words_names_the_remedy():
    bench = Bench(Dosing, DosingSimulator(addressing="words"), OPTIONS | {"addressing": "bytes"})
    assert {sample.reason for sample in bench.poll().values()} == {"wrong_addressing"}
    assert "remove addressing" in str(bench.error)


@pytest.mark.parametrize(
    "variant",
    [
        {"word_order": "high_first"},
        {"coil_order": "reversed"},
        {"label_order": "high_first"},
        {"flow_register": 40034},
        {"relay1_mode_register": 40092},
    ],
    ids=str,
)
def test_each_open_reading_has_an_option_that_puts_it_right(variant):
    def seen(controller, options):
        controller.coils.add(1)
        bench = Bench(Dosing, controller, OPTIONS | options)
        controller.clock = lambda: 1_772_452_800
        return values(bench.poll()) | {"alarm_bits": "raw"}, bench.settings()

    plain = seen(DosingSimulator(), {})
    assert seen(DosingSimulator(**variant), variant) == plain
    assert seen(DosingSimulator(**variant), {}) != plain


def test_flow_and_volume_are_uncertain_until_the_word_order_is_set():
    samples = Bench(Dosing, DosingSimulator()).poll()
    assert marks(samples) == dict.fromkeys(("flow", "volume"), ("uncertain", "word_order_unset"))


@pytest.mark.parametrize(("word", "rate"), [(0xFF00, 0), (0xFF, 0), (0xB400, 180), (181, None)])
def test_odd_pump_rates(word, rate):
    controller = DosingSimulator()
    controller.values[40032] = word
    assert Bench(Dosing, controller, OPTIONS).poll()["pump2_rate"].value == rate


@pytest.mark.parametrize("addressing", ["either", "bytes"])
@pytest.mark.parametrize("length", [1, 2, 3, 5, 13, 200])
@pytest.mark.slow
def test_a_spell_of_zeros_anywhere_in_a_poll_is_never_a_reading(addressing, length):
    for position in range(14):
        controller = DosingSimulator()
        controller.coils.add(0)
        bench = Bench(Dosing, controller, OPTIONS | {"addressing": addressing})
        controller.clock = lambda: 1_772_452_800
        clean, count = values(bench.poll()), itertools.count(-position)

        def arm(request, frame, controller=controller, count=count):
            controller.zero_replies += length * (next(count) == 0)
            return [frame]

        bench.tamper(arm)
        for _ in range(2):
            for point, value in values(bench.poll()).items():
                assert value == clean[point] or (length > 2 and value is None), (position, point)
            assert bench.error is None


def test_a_reply_with_divisor_0_is_bad():
    controller = DosingSimulator()
    bench = Bench(Dosing, controller, OPTIONS)
    bench.poll()
    controller.values |= {40002: 751, 40004: 0}
    assert {sample.reason for sample in bench.poll().values()} == {"no_data"}


@pytest.mark.parametrize("addressing", ["either", "bytes"])
@pytest.mark.slow
def test_one_reply_of_zeros_anywhere_changes_no_value_and_no_setting(addressing):
    def seen(position):
        controller = DosingSimulator()
        controller.coils |= {0, 47}
        bench = Bench(Dosing, controller, OPTIONS | {"addressing": addressing})
        controller.clock = lambda: 1_772_452_800

        def arm(request, frame):
            controller.zero_replies = int(len(bench.requests) == position)
            return [frame]

        bench.tamper(arm)
        return (values(bench.poll()), bench.settings()), len(bench.requests)

    clean, requests = seen(0)
    for position in range(1, requests):
        assert seen(position)[0] == clean, position


def test_a_true_zero_is_a_reading():
    controller = DosingSimulator()
    bench = Bench(Dosing, controller, OPTIONS)
    bench.poll()
    controller.values[40002] = 0
    assert bench.poll()["reading"].value == 0


def test_a_divisor_that_changes_within_a_poll_gives_the_right_reading():
    controller = DosingSimulator()
    controller.values[40002] = 750
    bench = Bench(Dosing, controller, OPTIONS)
    bench.poll()

    def switch(request, frame):
        controller.values |= {40002: 75, 40004: 10}
        return [frame]

    bench.tamper(switch)
    assert bench.poll()["reading"].value == 7.5


@pytest.mark.parametrize(
    ("coil", "point", "alarm"),
    [
        (0, "alarm_level", "low_level"),
        (1, "alarm_flow", "no_flow"),
        (2, "alarm_range", "out_of_range"),
        (3, "alarm_dosing1", "dosing1_overrun"),
        (4, "alarm_dosing2", "dosing2_overrun"),
        (5, "alarm_probe", "probe_failure"),
        (6, "standby", "on_standby"),
    ],
)
def test_an_alarm_coil_is_a_point_and_an_alarm(coil, point, alarm):
    controller = DosingSimulator()
    controller.coils.add(coil)
    bench = Bench(Dosing, controller, OPTIONS)
    samples = bench.poll()
    assert (samples[point].value, samples["alarm_bits"].value) == (1, 1 << coil)
    assert bench.alarms == {alarm}
    assert set(marks(samples)) == ({"reading"} if coil == 5 else set())
    assert {r.pdu[3:] for r in bench.requests if r.pdu[0] == 1} == {b"\0\x08"}


def test_the_usa_format_still_gives_celsius():
    controller = DosingSimulator()
    controller.values[40052] = 250
    bench = Bench(Dosing, controller, OPTIONS)
    assert bench.poll()["temperature"].value == 25
    controller.coils.add(47)
    controller.values[40052] = 77
    assert bench.poll()["temperature"].value == 25


@pytest.mark.parametrize("usa", [False, True])
@pytest.mark.parametrize("hours", [0, 3, -3, -12, 12])
def test_clock_offset_is_right_even_as_the_hour_turns(usa, hours):
    for tenths in range(0, 30, 3):
        controller = DosingSimulator()
        controller.coils |= {47} if usa else set()
        controller.clock_offset_seconds = hours * 3600
        bench = Bench(Dosing, controller, OPTIONS, now=1_772_452_800 - tenths / 10)
        offset = bench.run_job("clock")["clock_offset"].value
        assert offset == pytest.approx(hours * 3600, abs=60)


def test_a_recorded_clock_is_read_in_its_zone():
    controller = DosingSimulator()
    controller.values |= {40044: 0x0A01, 40046: 0x141A, 40048: 0x0020}  # 2026-10-01 20:32
    options = OPTIONS | {"clock_zone": "Europe/Berlin"}
    bench = Bench(Dosing, controller, options, now=1_790_879_400)  # 18:30 UTC
    assert bench.run_job("clock")["clock_offset"].value == 120
    controller.values[40044] = 0
    assert bench.run_job("clock")["clock_offset"].quality == "bad"


def test_time_changes_no_setting():
    controller = DosingSimulator()
    controller.coils.add(47)
    bench = Bench(Dosing, controller, OPTIONS)
    before = bench.settings()
    bench.advance(50_000)
    assert bench.settings() == before


@pytest.mark.parametrize("addressing", ["either", "bytes"])
def test_no_request_reaches_the_password_however_addresses_count(addressing):
    bench = Bench(Dosing, DosingSimulator(), OPTIONS | {"addressing": addressing})
    for action in (bench.identify, bench.poll, bench.settings, lambda: bench.run_job("clock")):
        action()
    reads = [request.pdu for request in bench.requests if request.pdu[0] == 3]
    spans = [(int.from_bytes(each[1:3]), int.from_bytes(each[3:])) for each in reads]
    assert any(start + 2 * count == PASSWORD_ADDRESS for start, count in spans)
    for start, count in spans:
        assert start + 2 * count <= PASSWORD_ADDRESS or start > PASSWORD_ADDRESS + 1


def test_its_clock_cannot_be_allowed():
    with pytest.raises(UsageError, match="clock"):
        Bench(Dosing, DosingSimulator(), {"allow_writes": ["clock"]})


@pytest.mark.parametrize("reply", ["status", "pending", "echo", "silence", "gateway"])
def test_a_write_is_sent_once_whatever_the_reply(reply):
    bench = Bench(Dosing, DosingSimulator(write_reply=reply), WRITING)
    bench.write("range_low", -5)
    bench.write("circulator", 1)
    assert bench.writes == [bytes.fromhex("06 01B9 FFFB"), bytes.fromhex("05 0038 FF00")]
    assert bench.settings().items() >= {"range_low": -0.05, "circulator": "on"}.items()


def test_a_failed_write_is_an_error():
    controller = DosingSimulator()
    bench = Bench(Dosing, controller, WRITING)
    controller.refuses_writes = True
    with pytest.raises(ModbusError, match="refused"):
        bench.write("tau", 3)


@pytest.mark.parametrize(
    ("code", "reason"), [(1, "illegal_value"), (3, "illegal_function"), (4, "checksum")]
)
def test_its_own_exception_codes_get_the_right_reason(code, reason):
    controller = DosingSimulator()
    controller.reply_to = lambda request: bytes((request[0] | 0x80, code))
    assert Bench(Dosing, controller, OPTIONS).poll()["reading"].reason == reason


@pytest.mark.parametrize("addressing", ["bytes", "words"])
def test_it_is_recognised(addressing):
    assert Bench(Dosing, DosingSimulator(addressing=addressing)).identify() == {}
