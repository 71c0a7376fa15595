"""The nodes that name states and flags, through asyncua's client and node-opcua."""

import json
import subprocess
from pathlib import Path

import pytest
from asyncua import ua

from historian.sdk import Register
from tests.support.opcua import Inbox, client, in_loop, reads, served
from tests.support.peers import program

pytestmark = pytest.mark.slow

MODE, STATUS = Register(3), Register(4)
MODE_ID, STATUS_ID = "ns=2;s=meter.mode", "ns=2;s=meter.status"
STATES = 'states = { 0 = "stopped", 1 = "läuft <b>", 9 = "fault" }'
POINTS = f"""
[devices.meter.points.mode]
register = 3
invalid = [0xFFFF]
{STATES}
[devices.meter.points.status]
register = 4
flags = {{ 0 = "low_battery", 3 = "empty_pipe" }}
"""


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with served(tmp_path_factory.mktemp("plant")) as plant:
        plant.original = plant.path.read_text() + POINTS
        yield plant


@pytest.fixture
def plant(running):
    running.meter.put(MODE, 1)
    running.meter.put(STATUS, 40)
    reload(running, running.original)
    return running


def reload(plant, text):
    plant.path.write_text(text)
    plant.collector.reload("test")


async def types(node):
    found = await node.read_type_definition(), await node.read_data_type()
    return [ua.ObjectIdNames[each.Identifier] for each in found]


async def subscribed(scada, node_id):
    inbox = Inbox()
    await (await scada.create_subscription(100, inbox)).subscribe_data_change(
        scada.get_node(node_id)
    )
    return inbox


async def receives(inbox, text, status="Good"):
    while (found := await inbox.next()) != (text and ua.LocalizedText(text), status):
        assert found[1] == "BadWaitingForInitialData"


@in_loop
async def test_a_point_stays_a_double_and_has_its_state_as_a_component(plant):
    async with client(plant) as scada:
        mode = scada.get_node(MODE_ID)
        assert (await reads(mode, 1)).Value.VariantType == ua.VariantType.Double
        assert await types(mode) == ["BaseAnalogType", "Double"]
        state = await mode.get_child("2:State")
        assert await types(state) == ["MultiStateValueDiscreteType", "Int64"]
        assert (await reads(state, 1)).SourceTimestamp
        table = await (await state.get_child("0:EnumValues")).read_value()
        names = {each.Value: each.DisplayName.Text for each in table}
        assert names == {0: "stopped", 1: "läuft <b>", 9: "fault"}
        await reads(await state.get_child("0:ValueAsText"), ua.LocalizedText("läuft <b>"))


@in_loop
async def test_a_status_word_has_its_names_and_a_boolean_for_each_flag(plant):
    async with client(plant) as scada:
        await reads(scada.get_node(STATUS_ID), 40)
        flags = await scada.get_node(STATUS_ID).get_child("2:Flags")
        assert await types(flags) == ["OptionSetType", "Int64"]
        table = await (await flags.get_child("0:OptionSetValues")).read_value()
        assert [each.Text for each in table] == ["low_battery", None, None, "empty_pipe"]
        await reads(await flags.get_child("0:ValueAsText"), ua.LocalizedText("empty_pipe, bit 5"))
        await reads(await flags.get_child("2:empty_pipe"), True)
        await reads(scada.get_node(f"{STATUS_ID}.Flags.0"), False)


@in_loop
async def test_a_subscriber_gets_the_name_or_the_number_or_a_bad_status(plant):
    async with client(plant) as scada:
        await reads(scada.get_node(MODE_ID), 1)
        inbox = await subscribed(scada, f"{MODE_ID}.State.ValueAsText")
        await receives(inbox, "läuft <b>")
        for raw, *expected in ((9, "fault"), (7, "7"), (0xFFFF, None, "Bad"), (0, "stopped")):
            plant.meter.put(MODE, raw)
            await receives(inbox, *expected)


@in_loop
async def test_names_follow_reloads(plant):
    async with client(plant) as scada:
        mode = scada.get_node(MODE_ID)
        await reads(mode, 1)
        inbox = await subscribed(scada, f"{MODE_ID}.State.ValueAsText")
        await receives(inbox, "läuft <b>")
        reload(plant, plant.original.replace("läuft <b>", "on").replace("empty_pipe", "dry"))
        await receives(inbox, "on")
        table = await scada.get_node(f"{MODE_ID}.State.EnumValues").read_value()
        assert table[1].DisplayName.Text == "on"
        await reads(await scada.get_node(f"{STATUS_ID}.Flags").get_child("2:dry"), True)

        reload(plant, plant.original.replace(STATES, ""))
        await receives(inbox, None, "BadNodeIdUnknown")
        await reads(mode, 1)
        assert await mode.get_children(ua.ObjectIds.HasComponent) == []
        reload(plant, plant.original)
        await receives(inbox, "läuft <b>")


@in_loop
async def test_node_opcua_reads_the_names(plant, tmp_path):
    async with client(plant) as scada:
        await reads(scada.get_node(MODE_ID), 1)
    command = [program("node-opcua"), Path(__file__).with_name("codes.js"), tmp_path, plant.url]
    said = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    assert json.loads(said.partition("SAY ")[2].splitlines()[0]) == {
        "states": [[0, "stopped"], [1, "läuft <b>"], [9, "fault"]],
        "state": "läuft <b>",
        "flags": ["low_battery", None, None, "empty_pipe"],
        "bit": True,
    }
