import itertools

import pytest
from historian_adapters.fluidwell import Fluidwell
from historian_adapters.fluidwell.simulator import FluidwellSimulator

from historian.sdk import ModbusError
from historian.testing import Bench, ScriptedPort

COLUMNS = [
    {"name": "frequency", "bytes": 3, "decimals": 1},
    {"name": "factor", "bytes": 3, "decimals": 6},
]
READ_ENTRY = bytes.fromhex("03 0400 0003")


def options(**more):
    return {"tables": {"curve": {"variable": 0x0400, "columns": COLUMNS} | more}}


def rows(meter):
    return [[frequency / 10, factor / 1e6] for frequency, factor in meter.table]


def connected(meter, **more):
    bench = Bench(Fluidwell, meter, options() | more)
    bench.poll()
    return bench


def test_a_sweep_sends_the_manuals_frames():
    # The manual prints the three marked requests. The other frames are constructed.
    read_options, read_index = ":0103000C0001EF\r\n", ":0103000D0001EE\r\n"
    zero, one = ":0103020000FA\r\n", ":0103020001F9\r\n"
    script = ScriptedPort(
        (":010300020002F8\r\n", ":01030400000001F7\r\n"),
        (read_options, zero),
        (":0110000D0001020000DF\r\n", ":0110000D0001E1\r\n"),  # Step 1
        (read_index, zero),
        (":0110000C0001020001DF\r\n", ":0110000C0001E2\r\n"),  # Step 2
        (read_options, one),
        (read_index, zero),
        (":010304000003F5\r\n", ":0103060000640F424001\r\n"),  # Step 3
        (read_index, one),
        (":010304000003F5\r\n", ":01830478\r\n"),
        (":0110000C0001020000E0\r\n", ":0110000C0001E2\r\n"),
        (read_options, zero),
    )
    with script:
        assert Bench(Fluidwell, script, options() | {"framing": "ascii"}).sweep("curve") == [
            [10, 1]
        ]


@pytest.mark.parametrize(
    "product", [{}, {"word_order": "low_first"}, {"index_variable": 150, "serial_variable": 165}]
)
def test_it_relies_on_auto_increment_and_puts_the_options_back(product):
    meter = FluidwellSimulator(**product)
    index_options = product.get("index_variable", 13) - 1
    meter.put(index_options, 2)
    bench = connected(meter, **product)
    assert bench.sweep("curve") == rows(meter)
    assert len(bench.writes) == 3
    assert meter.get(index_options) == 2


def test_entries_ends_a_table_early():
    meter = FluidwellSimulator()
    assert Bench(Fluidwell, meter, options(entries=4)).sweep("curve") == rows(meter)[:4]


def test_a_product_without_auto_increment_gives_the_right_table():
    meter = FluidwellSimulator(auto_increment=False)
    assert connected(meter).sweep("curve") == rows(meter)


FAULTS = {
    "lost": lambda frame: [],
    "late": lambda frame: [1.3, frame],
    "damaged": lambda frame: [frame[:3] + bytes((frame[3] ^ 1,)) + frame[4:]],
}


@pytest.mark.parametrize("framing", ["rtu", "ascii"])
@pytest.mark.parametrize(("fault", "in_a_row"), [*((name, 1) for name in FAULTS), ("lost", 2)])
@pytest.mark.slow
def test_a_reply_lost_at_any_position_still_gives_the_right_table(framing, fault, in_a_row):
    disturbed_functions = set()
    for position in itertools.count():
        meter = FluidwellSimulator(framing=framing)
        meter.put(13, 7)
        bench, count, disturbed = connected(meter), itertools.count(-position), []

        def disturb(request, frame, count=count, disturbed=disturbed):
            if not 0 <= next(count) < in_a_row:
                return [frame]
            disturbed.append(request.pdu[0])
            return FAULTS[fault](frame)

        bench.tamper(disturb)
        assert bench.sweep("curve") == rows(meter), position
        assert meter.get(12) == 0, position
        disturbed_functions.update(disturbed)
        if not disturbed:
            break
    assert position > 2 * len(meter.table) and disturbed_functions == {3, 16}


def test_an_index_that_another_master_moves_between_entries_is_rewritten():
    meter = FluidwellSimulator()
    bench = connected(meter)

    def meddle(request, frame):
        if request.pdu == READ_ENTRY and meter.get(13) == 5:
            meter.put(13, 11)
        return [frame]

    bench.tamper(meddle)
    assert bench.sweep("curve") == rows(meter)


@pytest.mark.parametrize("state", ["silent", "programming"])
def test_a_sweep_that_is_cut_off_fails_and_the_next_restores_the_options(state):
    meter = FluidwellSimulator()
    bench = connected(meter)

    def cut_off(request, frame):
        setattr(meter, state, meter.get(13) == 5)
        return [frame]

    bench.tamper(cut_off)
    with pytest.raises(ModbusError):
        bench.sweep("curve")
    assert meter.get(12) == (state == "silent")
    bench.tamper(None)
    setattr(meter, state, False)
    bench.restart()
    assert bench.sweep("curve") == rows(meter)
    assert meter.get(12) == 0


def test_an_index_that_is_acknowledged_and_ignored_gives_no_table():
    meter = FluidwellSimulator()
    meter.put = lambda number, value: None
    with pytest.raises(ModbusError, match="index_variable"):
        connected(meter).sweep("curve")


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"index_variable": 150}, "no variable 149; check index_variable"),
        (options(variable=0x0500), "no variable 1280 of 6 bytes; check the table's variable"),
        (options(columns=[{"name": "entry", "bytes": 8}]), "no variable 1024 of 8 bytes"),
    ],
)
def test_a_refused_variable_is_named_with_the_key_to_check(more, words):
    meter = FluidwellSimulator()
    with pytest.raises(ModbusError, match=words):
        connected(meter, **more).sweep("curve")
    assert meter.get(12) == 0
