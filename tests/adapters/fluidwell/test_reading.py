import pytest
from historian_adapters.fluidwell import Fluidwell
from historian_adapters.fluidwell.simulator import FluidwellSimulator

from historian.model.errors import UsageError
from historian.sdk import ModbusError
from historian.testing import Bench

OPTIONS = {"model": "totalizer", "total_unit": "m3", "flow_unit": "L/min"}
K_FACTOR = {"variable": 34, "bytes": 3, "decimals_variable": 37}
TOTALS = {"total", "accumulated_total"}


def marks(samples):
    return {each.point: (each.quality, each.reason) for each in samples.values() if each.reason}


@pytest.mark.parametrize(
    ("request_pdu", "reply"),
    [
        ("03 0009 0001", "03 02 0004"),  # One byte, with a zero in front.
        ("03 0017 0002", "03 04 020C0000"),  # Two words of the clock: D H M S.
        ("03 0002 0003", "83 02"),
        ("06 000E 0001", "86 01"),
        ("10 000B 0001 02 0001", "10 000B 0001"),
        ("10 000B 0001 02 0101", "90 03"),
        ("10 0001 0001 02 0001", "90 06"),
    ],
)
def test_the_simulator_answers_as_the_manual_says(request_pdu, reply):
    meter = FluidwellSimulator(clock=lambda: 1_772_452_800)  # 2026-03-02 12:00:00
    assert meter.reply_to(bytes.fromhex(request_pdu)) == bytes.fromhex(reply)


@pytest.mark.parametrize("order", ["high_first", "low_first"])
@pytest.mark.parametrize(
    ("units", "variable", "raw", "point", "value"),
    [
        ({}, 560, 2**47 + 1, "accumulated_total", 140737488355.329),
        ({"total_unit": "L"}, 566, 158928, "total", 0.158928),
        ({"total_unit": "t"}, 566, 158928, "mass_total", 158928),
        ({}, 572, 1234, "flow", 7.404),
        ({"flow_unit": "kg/s"}, 572, 70000, "mass_flow", 25_200_000),
    ],
)
def test_display_digits_become_base_units(order, units, variable, raw, point, value):
    meter = FluidwellSimulator(word_order=order)
    meter.put(variable, raw)
    samples = Bench(Fluidwell, meter, OPTIONS | units | {"word_order": order}).poll()
    assert samples[point].value == value
    assert len(samples) == 4


def test_low_word_first_is_as_an_early_product_prints_it():
    meter = FluidwellSimulator(word_order="low_first")
    meter.put(566, 158928)
    assert meter.reply_to(bytes.fromhex("03 0236 0003")) == bytes.fromhex("03 06 6CD0 0002 0000")


def test_only_rtu_waits_110_ms_and_nothing_is_written():
    silences = {}
    for framing in ("rtu", "ascii"):
        bench = Bench(Fluidwell, FluidwellSimulator(framing=framing), OPTIONS)
        assert not marks(bench.poll())
        bench.settings()
        assert not bench.writes
        silences[framing] = min(request.silence_seconds for request in bench.requests)
    assert silences["ascii"] < 0.11 <= silences["rtu"]


def test_own_variables_read_as_the_manuals_examples():
    meter = FluidwellSimulator()
    meter.variables |= {200: (2, 65), 201: (4, -5)}
    points = {
        "k_factor": K_FACTOR | {"setting": True},
        "overrun": {"variable": "0xC8", "bytes": "2", "decimals": 1, "unit": "s"},
        "net": {"variable": 201, "bytes": 4, "signed": True},
    }
    bench = Bench(Fluidwell, meter, {"points": points})
    assert bench.settings()["k_factor"] == 10.31
    values = {name: sample.value for name, sample in bench.poll().items()}
    assert values == {"overrun": 6.5, "net": -5, "general_status": 0}


@pytest.mark.parametrize("at_the_keypad", [False, True])
def test_decimals_that_change_live_never_give_a_good_wrong_value(at_the_keypad):
    meter = FluidwellSimulator()
    meter.variables |= {200: (3, 1234), 37: (1, 1)}
    bench = Bench(Fluidwell, meter, {"points": {"level": K_FACTOR | {"variable": 200}}})
    assert bench.poll()["level"].value == 123.4
    meter.put(200, 12340)
    meter.put(37, 2)
    if at_the_keypad:
        meter.programming = True
        assert [bench.poll()["level"].reason for _ in range(2)] == ["busy", "busy"]
        meter.programming = False
    assert bench.poll()["level"].value == 123.4


@pytest.mark.parametrize("decimals", [None, (1, 200)])
def test_a_value_without_usable_decimals_is_bad(decimals):
    meter = FluidwellSimulator()
    meter.put(572, 1234)
    del meter.variables[50]
    meter.variables |= {50: decimals} if decimals else {}
    assert marks(Bench(Fluidwell, meter, OPTIONS).poll()) == {"flow": ("bad", "unknown_scale")}


@pytest.mark.parametrize(("variable", "points"), [(32, TOTALS), (48, {"flow"}), (49, {"flow"})])
def test_a_changed_unit_is_doubted_across_restarts_until_it_is_set_back(variable, points):
    meter = FluidwellSimulator()
    bench = Bench(Fluidwell, meter, OPTIONS)
    bench.poll()
    code = meter.get(variable)
    meter.put(variable, 0)
    for _ in range(2):
        bench.restart()
        assert marks(bench.poll()) == dict.fromkeys(points, ("uncertain", "unit_changed"))
    meter.put(variable, code)
    bench.advance(10)
    assert not marks(bench.poll())
    assert [(e.kind, e.severity) for e in bench.events] == [
        ("quality", "warning"),
        ("quality", "info"),
    ]


@pytest.mark.parametrize(
    ("stated", "code"), [("L/sec", 0), ("L/min", 1), ("cfm", 1), ("kg / Hour", 2), ("m3/d", 3)]
)
def test_a_flow_is_good_only_in_the_time_unit_that_the_instrument_names(stated, code):
    for shown in range(4):
        meter = FluidwellSimulator()
        meter.put(49, shown)
        bench = Bench(Fluidwell, meter, OPTIONS | {"flow_unit": stated})
        doubts = [] if shown == code else [("uncertain", "wrong_time_unit")]
        assert list(marks(bench.poll()).values()) == doubts


def test_stating_the_new_unit_clears_the_doubt():
    meter = FluidwellSimulator()
    before = Bench(Fluidwell, meter, OPTIONS)
    before.poll()
    meter.put(32, 1)
    for unit, doubted in (("m3", TOTALS), ("L", set())):
        after = Bench(Fluidwell, meter, OPTIONS | {"total_unit": unit})
        after._states.update(before._states)
        after.restart()
        assert set(marks(after.poll())) == doubted


def test_keypad_programming_is_no_outage():
    meter = FluidwellSimulator()
    bench = Bench(Fluidwell, meter, OPTIONS)
    meter.programming = True
    assert {sample.reason for sample in bench.poll().values()} == {"busy"}
    assert (bench.error, bench.events, bench.alarms) == (None, [], set())
    meter.programming = False
    assert not marks(bench.poll())


@pytest.mark.parametrize(
    ("status", "alarm", "affected"),
    [
        (1, "pcf_error", set()),
        (2, "memory_error", TOTALS | {"flow"}),
        (4, "corrupt_data", set()),
        (8, "buffer_full", set()),
        (16, "unknown_status", set()),
    ],
)
def test_a_status_flag_is_an_alarm(status, alarm, affected):
    meter = FluidwellSimulator()
    meter.put(15, status)
    bench = Bench(Fluidwell, meter, OPTIONS)
    assert set(marks(bench.poll())) == affected
    assert bench.alarms == {alarm}


@pytest.mark.parametrize("variable", [9, 10, 11, 25, 144, 560, 566, 200])
def test_line_settings_reboot_and_totals_are_never_written(variable):
    points = {
        "mine": {"variable": variable, "bytes": 2, "setting": True},
        "batch_total": {"variable": 200, "bytes": 4, "counter": True, "unit": "L"},
    }
    with pytest.raises(UsageError, match="read-only"):
        Bench(Fluidwell, FluidwellSimulator(), {"points": points, "allow_writes": ["mine"]})
    bench = Bench(Fluidwell, FluidwellSimulator(), {"points": points, "allow_writes": ["*"]})
    with pytest.raises(ModbusError, match="does not allow"):
        bench.write("mine", 0)
    assert not bench.writes


def test_an_allowed_setting_is_written_with_function_16():
    points = {"k_factor": K_FACTOR | {"setting": True}}
    bench = Bench(Fluidwell, FluidwellSimulator(), {"points": points, "allow_writes": ["*"]})
    bench.settings()
    bench.write("k_factor", 70000)
    bench.write("reply_delay", 20)
    assert bench.writes == [
        bytes.fromhex("10 0022 0002 04 00011170"),
        bytes.fromhex("10 000E 0001 02 0014"),
    ]
    assert bench.settings()["k_factor"] == 700


@pytest.mark.parametrize("epoch", [{}, {"clock_epoch": 1980}])
def test_the_clock_is_compared_and_set_in_its_zone(epoch):
    options = {"clock_zone": "Europe/Berlin", "allow_writes": ["clock"], **epoch}
    bench = Bench(Fluidwell, FluidwellSimulator(**epoch), options)
    assert bench.run_job("clock")["clock_offset"].value == pytest.approx(-3600, abs=2)
    assert [text[:16] for text in bench.set_clock()] == ["2026-03-02 12:00", "2026-03-02 13:00"]
    assert bench.run_job("clock")["clock_offset"].value == pytest.approx(0, abs=2)


def test_a_lost_reply_to_the_clocks_write_is_settled_by_reading_back():
    options = {"clock_zone": "Europe/Berlin", "allow_writes": ["clock"]}
    bench = Bench(Fluidwell, FluidwellSimulator(), options)
    bench.tamper(lambda request, frame: [] if request.pdu[0] == 16 else [frame])
    assert (bench.set_clock()[1][:16], len(bench.writes)) == ("2026-03-02 13:00", 1)


def test_time_and_sweeps_change_no_setting():
    table = {"variable": 1024, "columns": [{"name": "entry", "bytes": 6}]}
    options = OPTIONS | {"tables": {"curve": table}, "clock_zone": "UTC"}
    bench = Bench(Fluidwell, FluidwellSimulator(), options)
    before = bench.settings()
    bench.sweep("curve")
    bench.advance(50_000)
    assert bench.settings() == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "totalizer", "total_unit": "m3"}, "needs flow_unit"),
        ({"total_unit": "m3"}, "add model"),
        (OPTIONS | {"total_unit": "gal"}, "US gal or imp gal"),
        (OPTIONS | {"flow_unit": "L"}, "L/min"),
        ({"points": {"k": K_FACTOR | {"decimals": 1}}}, "not both"),
        ({"points": {"k": K_FACTOR | {"bytes": 9}}}, "bytes"),
        (OPTIONS | {"points": {"flow": K_FACTOR}}, "uses this name"),
        (OPTIONS | {"points": {"total_decimals": K_FACTOR}}, "choose another"),
        ({"clock_zone": "berlin"}, "Europe/Berlin"),
    ],
)
def test_a_mistake_in_the_options_is_explained(options, message):
    with pytest.raises(UsageError, match=message):
        Bench(Fluidwell, FluidwellSimulator(), options)


def test_it_is_recognised_with_or_without_totals():
    meter = FluidwellSimulator(framing="ascii")
    assert Bench(Fluidwell, meter).identify() == {"model": "totalizer"}
    del meter.variables[566]
    assert Bench(Fluidwell, meter).identify() == {}
