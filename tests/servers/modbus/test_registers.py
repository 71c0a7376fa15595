"""What the unit of `registers` answers, for good values, bad values and wrong requests."""

from math import nan

import pytest

from historian.model.samples import NOT_APPLICABLE, Mark
from historian.servers.modbus import notices
from tests.support.modbus_server import HandPlant, read_pdu


def serving(type, more=""):
    return HandPlant(f'[registers.0]\npoint = "meter.flow"\ntype = "{type}"\n{more}')


def whole(plant):
    return plant.read(0, plant.options.register_map()[0][0].end)


@pytest.mark.parametrize(
    ("type", "more", "value", "words"),
    [
        ("float32", "", 123456.0, "47F12000"),
        ("float32", 'order = "CDAB"', 123456.0, "200047F1"),
        ("float32", 'order = "BADC"', 123456.0, "F1470020"),
        ("float32", 'order = "DCBA"', 123456.0, "0020F147"),
        ("float32", "scale = 1000", 1500, "3FC00000"),
        ("float64", "", 0.1, "3FB999999999999A"),
        ("uint16", "scale = 0.1", 53.4, "0216"),
        ("uint16", "scale = 0.1", 0.35, "0004"),  # In binary, 0.35 / 0.1 is below 3.5.
        ("int16", "", 2.5, "0003"),
        ("int16", "", -2.5, "FFFD"),
        ("int16", "scale = -10", 20, "FFFE"),
        ("int16", "", -32768.4, "8000"),
        ("uint16", "", -0.4, "0000"),
        ("uint16", "", 65535.4, "FFFF"),
        ("int64", "scale = 0.001", 123456789012.345, f"{123456789012345:016X}"),
        ("uint64", "", 2.0**63, "8000000000000000"),
        ("bcd32", "", 12345678, "12345678"),
    ],
)
def test_a_value_is_scaled_rounded_and_ordered(type, more, value, words):
    plant = serving(type, more)
    plant.poll(value + 1)
    whole(plant)
    plant.poll(value)
    assert whole(plant) == whole(plant) == words


@pytest.mark.parametrize(
    ("type", "more", "value"),
    [
        ("uint16", "", 65535.5),
        ("uint16", "", -0.5),
        ("int16", "scale = 0.1", 3276.8),
        ("int64", "", 2.0**63),
        ("bcd16", "", 10_000),
        ("float16", "", 70_000),
        ("float32", "", -1e39),
        ("float64", "scale = 1e-300", 1e300),
    ],
)
def test_a_value_that_does_not_fit_is_bad_and_is_reported_once(type, more, value):
    for when_bad, answers in ("", [4]), ("when_bad = 0", ["0000", "0" * 8, "0" * 16]):
        plant = serving(type, f"{more}\n{when_bad}")
        plant.poll(1)
        whole(plant)
        for _ in range(2):
            plant.now += notices.PERIOD_SECONDS
            plant.poll(value)
            assert whole(plant) in answers
        [(severity, message)] = plant.events
        assert severity == "warning"
        assert f"meter.flow is {value:.15g}, which does not fit the {type}" in message
        for again in 1, value:
            plant.poll(again)
            whole(plant)
        assert len(plant.events) == 2


FAULTS = {
    "bad": lambda plant: plant.poll(nan, marks={0: Mark("bad", "out_of_range")}),
    "uncertain": lambda plant: plant.poll(5, marks={0: Mark("uncertain", "status_unknown")}),
    "when is false": lambda plant: plant.poll(nan, marks={0: NOT_APPLICABLE}),
    "no sample": lambda plant: plant.poll(nan),
    "down": lambda plant: plant.poll(nan, nan, {1: Mark("bad", "timeout")}, answered=False),
    "stale": lambda plant: setattr(plant, "now", 30.1),
    "not read yet": lambda plant: plant.latest.forget("meter"),
    "disabled": lambda plant: plant.site.devices.clear(),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_never_gives_the_old_value(fault):
    for type, more, good, bad in [
        ("int16", "", "0005", 4),
        ("int16", "scale = 0.1\nwhen_bad = -9999", "0032", "D8F1"),
        ("float32", 'order = "CDAB"\nwhen_bad = nan', "000040A0", "00007FC0"),
    ]:
        plant = serving(type, more)
        plant.poll(5)
        plant.now = 30
        assert whole(plant) == good
        FAULTS[fault](plant)
        assert whole(plant) == bad


@pytest.fixture
def plant():
    plant = HandPlant(
        'registers.0 = { point = "meter.flow", type = "uint16" }\n'
        'registers.1 = { point = "meter.volume", type = "uint32" }\n'
        'registers.0xFFFF = { point = "meter.flow", type = "uint16" }\n'
        'registers.4 = { point = "meter.flow", type = "uint16" }'
    )
    plant.poll(1, 2)
    return plant


def test_a_read_takes_whole_values_without_a_gap(plant, caplog):
    assert plant.read(0, 3) == plant.read(0, 3, function=4) == "000100000002"
    assert plant.read(0xFFFF, 1) == "0001"
    for start, count in (2, 1), (1, 1), (0, 2), (3, 1), (0, 5), (4, 2), (0xFFFF, 2):
        assert plant.read(start, count) == 2
    assert "meter.volume must be read whole, as registers 1 to 2" in caplog.text


def test_a_bad_value_refuses_only_the_reads_that_include_it(plant):
    plant.poll(1, nan, {1: Mark("bad", "no_data")})
    assert (plant.read(0, 1), plant.read(0, 3)) == ("0001", 4)


def test_the_values_of_a_reply_are_of_one_poll(plant):
    def polls_then_a_newer_one(device):
        polls = plant.latest.observations(device)
        plant.poll(3, 4)
        return polls

    plant.latest_polls = polls_then_a_newer_one
    assert plant.read(0, 3) == "000100000002"


def test_every_other_function_is_refused(plant):
    for function in set(range(256)) - {3, 4}:
        reply = plant.responder.reply("plc", 1, read_pdu(function=function))
        assert reply == bytes((function | 0x80, 1))


def test_wrong_quantities_lengths_and_units(plant):
    assert plant.read(0, 0) == plant.read(0, 126) == 3
    for pdu in b"\3", read_pdu() + b"\0":
        assert plant.responder.reply("plc", 1, pdu) == b"\x83\x03"
    for unit in 0, 2, 255:
        assert plant.responder.reply("plc", unit, read_pdu()) == b"\x83\x0a"


def test_a_fault_in_the_server_gives_an_exception(plant, caplog):
    plant.latest_polls = None
    assert plant.read() == plant.read() == 4
    assert caplog.text.count("unexpected error") == 1


def test_clients_cannot_fill_the_log(plant, caplog):
    for period in 1, 2:
        for unit in [2] * 5 + list(range(2, 100)):
            plant.responder.reply("plc", unit, read_pdu())
        assert len(caplog.records) == period * notices.MAX_LINES
        assert caplog.text.count("for unit 2,") == period
        plant.now += notices.PERIOD_SECONDS


def test_each_refused_range_is_logged_also_during_an_outage(plant, caplog):
    plant.latest.forget("meter")
    for client in range(2 * notices.MAX_LINES):
        assert plant.responder.reply(f"plc{client}", 1, read_pdu()) == b"\x83\4"
    for start in 50, 60, 50:
        assert plant.read(start) == 2
    assert [caplog.text.count(f"register {at} is not in the map") for at in (50, 60)] == [1, 1]
