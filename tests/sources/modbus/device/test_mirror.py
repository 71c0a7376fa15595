"""What a mirrored device serves, compared with the bytes of a simulator on a simulated clock."""

import struct
import tomllib
from dataclasses import replace
from importlib.resources import files
from itertools import count
from random import Random

import pytest

from adapters.de90 import De90
from adapters.de90.simulator import De90Simulator
from adapters.dosing import Dosing
from adapters.dosing.simulator import DosingSimulator
from adapters.flow38 import Flow38
from adapters.flow38.simulator import Flow38Simulator
from adapters.flowsic600 import Flowsic600
from adapters.flowsic600.simulator import Flowsic600Simulator
from adapters.fluidwell import Fluidwell
from adapters.fluidwell.simulator import FluidwellSimulator
from adapters.modbus import Modbus
from historian.sdk import Adapter, Point, ReadLimits, Register, Setting, Table
from historian.sources.modbus.device.writing import SettingsWriter
from historian.testing import Bench, Refuse, RegisterSimulator, Simulator
from tests.support.plant import meter

NO_SUCH_ADDRESS, TOO_LONG, FAILURE, SILENT = 0x02, 0x03, 0x04, 0x0B


class Mirrored(Bench):
    def restart(self):
        self._config = replace(self._config, mirrored=True)
        super().restart()
        self.session = self._session

    def read(self, start, count=1, function=3):
        return self.session.mirror.read(function, start, count)

    def words(self, start, count=1):
        data = self.read(start, count)
        return data if isinstance(data, int) else list(struct.unpack(f">{count}H", data))


def generic(simulator, more=None, **points):
    bench = Mirrored(Modbus, simulator, {"points": points} | (more or {}))
    bench.poll()
    return bench


def built_in(adapter, simulator, **more):
    """Poll and audit with the adapter's example, while the instrument's values are constant."""
    example = (files(adapter.__module__) / "example.toml").read_text("utf-8")
    (options,) = tomllib.loads(example)["devices"].values()
    del options["adapter"], options["bus"]
    bench = Mirrored(adapter, simulator, options | more)
    now = bench.now()
    simulator.clock = lambda: now
    bench.poll()
    bench.settings()
    return bench


def counting(*addresses):
    """An instrument whose registers hold their own address."""
    return meter(words={address: address for address in addresses})


class Steps(Simulator):
    """An instrument whose registers are a function of the number of the request."""

    def __init__(self, word):
        super().__init__()
        self._word, self._requests = word, count(1)

    def read(self, table, start, count):
        request = next(self._requests)
        return b"".join(self._word(request, at).to_bytes(2) for at in range(start, start + count))


def test_a_request_may_be_part_of_a_block_or_span_several_but_needs_every_address():
    points = {f"p{at}": {"register": at} for at in (0, 3, 4, 7, 30)}
    bench = generic(counting(*range(40)), {"max_registers": 4}, **points)
    assert len(bench.requests) == 3
    assert bench.words(1, 2) == [1, 2]
    assert bench.words(0, 8) == list(range(8))
    assert bench.words(7, 2) == bench.words(29, 2) == bench.words(65535) == NO_SUCH_ADDRESS
    assert bench.read(0, function=4) == NO_SUCH_ADDRESS
    assert len(bench.requests) == 3


@pytest.mark.parametrize(("table", "function"), [("coil", 1), ("discrete", 2)])
def test_bits_are_packed_from_the_first_requested_one(table, function):
    simulator = RegisterSimulator()
    simulator.put(Register(3, table=table, length=20), 0xA5C39)
    bench = generic(
        simulator, a={"register": 3, "table": table}, b={"register": 22, "table": table}
    )
    for start, size in (3, 20), (4, 1), (6, 9), (15, 8):
        assert bench.read(start, size, function) == simulator.read(table, start, size)
    assert bench.read(2, 2, function) == bench.read(3, 1, 3 - function) == NO_SUCH_ADDRESS


def test_registers_of_32_bits_are_served_up_to_the_size_of_a_frame():
    simulator = RegisterSimulator()
    for at in range(70):
        simulator.put(Register(7001 + at, "float32", register_bits=32), at + 0.5)
    points = {f"p{at}": {"register": 7001 + at, "type": "float32"} for at in range(70)}
    bench = generic(simulator, {"register_bits": 32}, **points)
    assert bench.read(7002) == struct.pack(">f", 1.5)
    assert bench.read(7005, 62) == simulator.read("holding", 7005, 62)
    assert bench.read(7005, 63) == TOO_LONG


def test_a_poll_is_served_only_when_it_has_ended():
    simulator = Steps(lambda request, at: request)
    bench = generic(simulator, {"max_registers": 1}, a={"register": 0}, b={"register": 1})
    during = []
    bench.tamper(lambda request, frame: during.append(bench.words(0, 2)) or [frame])
    bench.poll()
    assert during == [[1, 2], [1, 2]]
    assert bench.words(0, 2) == [3, 4]


def test_a_value_is_not_torn_by_a_newer_block_that_has_half_of_it():
    slow = {"register": 0, "type": "uint32", "interval": "1h"}
    simulator = Steps(lambda request, at: request)
    bench = generic(simulator, total=slow, low={"register": 1}, other={"register": 2})
    bench.session.poll()
    assert bench.words(0, 3) == [1, 1, 3]
    assert bench.words(1, 2) == [3, 3]


@pytest.mark.parametrize("seed", range(5))
def test_no_value_tears_whatever_the_blocks_and_the_order_of_the_polls(seed):
    """Each word holds the number of its request, so the words of a whole value are equal."""
    random = Random(seed)
    places = [(random.randrange(24), random.choice((1, 2, 4))) for _ in range(10)]
    points = {
        f"p{n}": {"register": at, "type": f"uint{16 * size}", "interval": f"{n % 3 + 1}m"}
        for n, (at, size) in enumerate(places)
    }
    bench = generic(Steps(lambda request, at: request), {"max_registers": 6}, **points)
    served = 0
    for _ in range(6):
        bench.session.poll(random.choice((60, 120, 180)))
        for start, size in (*places, *((random.randrange(24), 5) for _ in range(5))):
            if not isinstance(words := bench.words(start, size), int):
                served += 1
                for at, length in places:
                    assert len(set(words[max(at - start, 0) : max(at + length - start, 0)])) <= 1
    assert served > 30


def test_parts_in_several_requests_are_those_that_the_poll_confirmed():
    """The low parts carry between the requests. Each total has its own consistent pair."""

    def word(request, at):
        total = 1000 * (at % 2 + 1) + (8 if at % 2 else 7) + request
        return total // 10 if at < 2 else total % 10

    def point(high):
        parts = {"high": {"register": high}, "low": {"register": high + 2}}
        return {"formula": "10 * high + low", "parts": parts}

    bench = Mirrored(
        Modbus, Steps(word), {"max_registers": 2, "points": {"a": point(0), "b": point(1)}}
    )
    for _ in range(8):
        samples = bench.poll()
        high_a, high_b, low_a, low_b = bench.words(0, 4)
        assert (10 * high_a + low_a, 10 * high_b + low_b) == (
            samples["a"].value,
            samples["b"].value,
        )


def test_parts_that_keep_changing_are_not_served():
    total = {"formula": "a + b", "parts": {"a": {"register": 0}, "b": {"register": 1}}}
    simulator = Steps(lambda request, at: request)
    bench = generic(simulator, {"max_registers": 1}, total=total, other={"register": 2})
    assert bench.words(0) == bench.words(1) == FAILURE
    assert bench.words(2) == [3]


def test_nothing_is_served_before_the_first_poll_or_while_the_device_is_down():
    simulator = counting(0, 50, 90)
    slow, setting = {"register": 50, "interval": "1h"}, {"register": 90, "setting": True}
    bench = Mirrored(Modbus, simulator, {"points": {"a": {"register": 0}, "b": slow, "c": setting}})

    def served():
        return [bench.words(at) for at in (0, 50, 90)]

    assert served() == [SILENT] * 3
    bench.poll()
    assert served() == [[0], [50], SILENT]
    bench.settings()
    assert served() == [[0], [50], [90]]
    simulator.silent = True
    bench.session.poll()
    assert served() == [SILENT] * 3
    simulator.silent = False
    bench.session.poll()
    assert served() == [[0], [50], SILENT]


def test_each_read_has_its_own_age_and_none_outlasts_the_polls():
    slow, setting = {"register": 50, "interval": "1m"}, {"register": 90, "setting": True}
    bench = generic(counting(0, 50, 90), a={"register": 0}, b=slow, c=setting)
    bench.settings()

    def after(seconds, poll=True):
        bench.advance(seconds)
        if poll:
            bench.session.poll()
        return [bench.words(at) for at in (0, 50, 90)]

    assert after(29, poll=False) == [[0], [50], [90]]
    assert after(2, poll=False) == [SILENT] * 3
    assert after(140) == [[0], [50], [90]]
    assert after(10) == [[0], SILENT, [90]]
    assert after(3 * 3600) == [[0], SILENT, SILENT]


@pytest.mark.parametrize(
    ("fault", "code"), [(2, 2), (4, 4), (6, 6), (0x0B, SILENT), (None, SILENT)]
)
def test_a_failed_block_gives_an_exception_although_an_audit_has_read_it_too(fault, code):
    class Failing(Steps):
        is_failing = False

        def answer(self, request):
            if not (self.is_failing and request[2] == 51):
                return super().answer(request)
            if fault:
                raise Refuse(fault)
            return None

    simulator = Failing(lambda request, at: at)
    settings = {f"s{at}": {"register": at, "setting": True} for at in (50, 52)}
    bench = generic(simulator, a={"register": 0}, b={"register": 51}, **settings)
    bench.settings()
    simulator.is_failing = True
    bench.poll()
    assert bench.words(51) == bench.words(50, 3) == code
    assert (bench.words(0), bench.words(50)) == ([0], [50])


def test_a_gap_that_the_instrument_refuses_is_refused():
    bench = generic(counting(0, 2), a={"register": 0}, b={"register": 2})
    assert [bench.words(at) for at in range(3)] == [[0], NO_SUCH_ADDRESS, [2]]


def test_the_instruments_own_marks_are_served_but_not_a_value_outside_valid():
    points = {"a": {"register": 1, "invalid": 1}, "b": {"register": 2, "valid": [5, 9]}}
    bench = generic(counting(1, 2, 3), c={"register": 3}, **points)
    assert [bench.words(at) for at in (1, 2, 3)] == [[1], FAILURE, [3]]
    simulator = Flow38Simulator()
    simulator.error_code = 4
    bench = built_in(Flow38, simulator)
    assert bench.poll()["flow"].reason == "empty_tube"
    assert bench.read(0, 13) == simulator.read("holding", 0, 13)


def test_a_written_setting_is_withheld_until_it_is_read_back():
    settings = {f"s{at}": {"register": at, "setting": True} for at in (5, 6)}
    bench = generic(counting(0, 5, 6), {"allow_writes": ["s5"]}, a={"register": 0}, **settings)
    bench.settings()
    bench.write("s5", 77)
    assert (bench.words(5), bench.words(6)) == (SILENT, [6])
    SettingsWriter(bench.session, "anna").write("s5", "78")
    assert bench.words(5, 2) == [78, 6]


class Scaled(Adapter):
    points = (Point("a", Register(0)), Point("b", Register(20), interval_seconds=3600))
    settings = (
        Setting("unit", Register(40), scales=("b", "limit")),
        Setting("serial_number", Register(50), identity=True),
        Setting("limit", Register(60)),
        Setting("other", Register(70)),
    )


@pytest.mark.parametrize(("changed", "other"), [(40, [70]), (50, SILENT)])
def test_a_new_unit_or_a_new_meter_withholds_what_was_read_before(changed, other):
    simulator = counting(0, 20, 40, 50, 60, 70)
    bench = Mirrored(Scaled, simulator)
    bench.poll()
    bench.settings()
    simulator.put(Register(changed), 1)
    bench.advance(10)
    bench.session.poll()
    assert [bench.words(at) for at in (0, changed, 20, 60, 70)] == [[0], [1], SILENT, SILENT, other]


def test_a_password_is_not_served_from_a_gap_an_audit_or_an_adapters_own_read():
    class Guarded(Adapter):
        points = (Point("a", Register(0)), Point("total", Register(4)))
        settings = (Setting("user_password", Register(3)), Setting("key", Register(9)))
        never_write = (Register(1), Register(4), Register(9), Register(21))
        read_limits = ReadLimits(max_hole=5)

        def poll(self, device):
            device.read(Register(20, "bytes", length=3))
            device.read(Register(20, "uint32", alone=True))
            return device.read_points()

    bench = Mirrored(Guarded, counting(*range(30)))
    bench.poll()
    bench.settings()
    assert [at for at in range(30) if bench.words(at) == [at]] == [0, 2, 4, 5, 6, 7, 8, 20, 22]
    assert bench.words(0, 3) == bench.words(20, 2) == bench.words(3) == NO_SUCH_ADDRESS


def test_a_table_is_served_only_if_reading_it_changes_nothing():
    def rows(device):
        for at in 10, 11:
            yield [device.read(Register(at)), device.read(Register(at + 5), retry=False)]

    class Plain(Adapter):
        points = (Point("a", Register(0)),)
        tables = (Table("curve", ("x", "y"), rows, 60),)

    bench = Mirrored(Plain, counting(*range(20)))
    bench.poll()
    bench.sweep("curve")
    assert (bench.words(10, 2), bench.words(15)) == ([10, 11], NO_SUCH_ADDRESS)


def test_a_poll_that_selects_a_page_is_not_served():
    class Paged(Adapter):
        points = (Point("a", Register(0)),)
        settings = (Setting("page", Register(9), writable=True),)

        def poll(self, device):
            device.write(Register(9), 2)
            return device.read_points()

    bench = Mirrored(Paged, counting(0, 9), {"allow_writes": ["page"]})
    assert bench.poll()["a"].quality == "good"
    assert bench.words(0) == FAILURE


BUILT_IN = {
    "flow38": (Flow38, Flow38Simulator, {}),
    "de90": (De90, De90Simulator, {}),
    "dosing": (Dosing, DosingSimulator, {}),
    "dosing, bytes": (Dosing, DosingSimulator, {"addressing": "bytes"}),
    "fluidwell": (Fluidwell, FluidwellSimulator, {}),
    "flowsic600, sick": (Flowsic600, Flowsic600Simulator, {"dialect": "sick"}),
    "flowsic600, standard": (Flowsic600, Flowsic600Simulator, {"dialect": "standard"}),
    "flowsic600, blocks": (
        Flowsic600,
        Flowsic600Simulator,
        {"dialect": "standard", "block_reads": True},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", BUILT_IN)
def test_whatever_is_served_equals_the_instruments_own_reply(name):
    adapter, kind, options = BUILT_IN[name]
    simulator = kind(**options)
    bench = built_in(adapter, simulator, **options)
    registers = [register for point in bench.adapter.points for register in point.registers]
    registers += [each.register for each in bench.adapter.settings]
    functions = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
    locked = {9, 10, 11, 12} if adapter is Fluidwell else ()
    for each in registers:
        data = bench.read(each.address, each.bits // each.count_bits, functions[each.table])
        assert isinstance(data, int) == (each.address in locked), each
    starts = {(each.table, max(each.address + at, 0)) for each in registers for at in (-1, 0, 1)}
    for table, start in starts:
        for size in 1, 2, 3, 4, 8:
            data = bench.read(start, size, functions[table])
            own = simulator.reply_to(struct.pack(">BHH", functions[table], start, size))
            if isinstance(data, bytes) and own[0] == functions[table]:
                assert data == own[2:], (table, start, size)


def test_a_fluidwell_serves_whole_variables_and_its_totals_but_no_table_or_clock():
    simulator = FluidwellSimulator()
    bench = built_in(Fluidwell, simulator, clock_zone="UTC")
    bench.sweep("linearisation")
    bench.run_job("clock")
    bench.poll()
    assert bench.read(560, 3) == simulator.reply_to(bytes.fromhex("03 0230 0003"))[2:]
    for start, size in (560, 2), (561, 1), (0, 2), (0x400, 3), (13, 1), (23, 3):
        assert bench.read(start, size) == NO_SUCH_ADDRESS


def test_a_dosing_controllers_false_zeros_and_password_are_not_served():
    simulator = DosingSimulator()
    bench = built_in(Dosing, simulator, addressing="bytes")
    true = simulator.read("holding", 1, 3)
    for zero_replies in range(8):
        simulator.zero_replies = zero_replies
        is_good = bench.poll()["reading"].quality == "good"
        assert bench.read(1, 3) == (true if is_good else FAILURE)
    simulator.zero_replies = 100
    bench.poll()
    assert bench.read(1, 3) in (FAILURE, SILENT)
    simulator.zero_replies = 0
    bench.poll()
    bench.settings()
    assert bench.read(541) == bench.read(531, 6) == NO_SUCH_ADDRESS
