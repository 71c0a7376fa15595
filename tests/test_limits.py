"""The stated limits are the code's, and what is past them is refused in little memory.

The configuration's own are tried in `tests/config/test_mistakes.py`.
"""

import re
import resource
import time
import zipfile
from contextlib import closing
from pathlib import Path

import pytest

from historian.collector.actions.acknowledging import MAX_NOTE_CHARACTERS
from historian.config import calculations, devices, document, email, instruments, load, schema
from historian.files import workbook
from historian.history.query import MAX_BUCKETS
from historian.history.report import MAX_PERIODS
from historian.history.statements import building
from historian.model import formulas, shelves
from historian.model.batch import Changes
from historian.model.names import MAX_NAME_LENGTH
from historian.model.samples import Column, Layout, Poll
from historian.mqtt import connection
from historian.outputs import body_template
from historian.outputs.email import attachments
from historian.outputs.influx_options import InfluxOptions
from historian.outputs.influxdb import InfluxOutput
from historian.outputs.mqtt.options import MAX_TOPIC_CHARACTERS
from historian.outputs.mqtt.sparkplug import hosts, node
from historian.outputs.notify import MAX_URLS
from historian.outputs.notifying import phrases, wording
from historian.sdk import Unavailable
from historian.servers.modbus import frames, notices, pace, tcp
from historian.servers.modbus import options as modbus_options
from historian.sources.modbus.commissioning.lists import sheets
from historian.sources.mqtt import options as sensors
from historian.sources.mqtt import payloads, subscription
from historian.sources.received import device
from historian.store import Store
from tests.support.cli import run_historian
from tests.support.configs import plant
from tests.support.http_server import Reply, Server
from tests.support.records import polls


def test_the_stated_limits_are_the_codes():
    page = (Path(__file__).parents[1] / "docs" / "limits.md").read_text("utf-8")
    limits = [
        document.MAX_FILE_BYTES // 10**6, document.MAX_NESTING, *load.MAX_TABLES.values(),
        schema.MAX_STATEMENT_COLUMNS, building.MAX_ROWS, MAX_URLS,
        email.MAX_RECIPIENTS, email.MAX_MAILBOX_CHARACTERS,
        instruments.MAX_DEVICE_POINTS, devices.MAX_POINTS, MAX_NAME_LENGTH,
        formulas.MAX_CHARACTERS, formulas.MAX_DEPTH,
        calculations.MAX_CALCULATIONS, calculations.MAX_TERMS,
        calculations.MAX_AVERAGE_SECONDS // 86400,
        sheets.MAX_FILE_BYTES // 10**6, sheets.MAX_UNPACKED_BYTES // 10**6, sheets.MAX_ROWS,
        MAX_BUCKETS, MAX_PERIODS, workbook.MOST_ROWS, workbook.MOST_COLUMNS,
        shelves.MAX_DAYS, MAX_NOTE_CHARACTERS,
        modbus_options.MAX_VALUES, modbus_options.MAX_NETWORKS, tcp.MAX_CONNECTIONS,
        int(tcp.IDLE_SECONDS), int(tcp.FRAME_SECONDS), frames.MAX_PDU_BYTES, tcp.BUFFER_BYTES,
        round(100 * pace.SHARE), notices.MAX_LINES,
        MAX_TOPIC_CHARACTERS, connection.WINDOW, int(connection.TIMEOUT_SECONDS),
        hosts.MAX_MESSAGE_BYTES, int(hosts.REBIRTH_SECONDS), hosts.Repeats.COUNT,
        node.MAX_METRICS, node.MAX_REMEMBERED,
        device.POINT_RATE, device.POINT_BURST, device.DEVICE_RATE, device.DEVICE_BURST,
        payloads.MAX_PAYLOAD_BYTES, subscription.MAX_MESSAGES_PER_MINUTE,
        load.MAX_MQTT_DEVICES, sensors.MAX_TOPIC_CHARACTERS, sensors.MAX_KEY_CHARACTERS,
        phrases.MAX_SUBJECT_CHARACTERS, phrases.MAX_LINE_CHARACTERS, wording.MAX_DESCRIBED,
        phrases.MAX_LISTED, body_template.MAX_CHARACTERS, attachments.MAX_BYTES // 10**6,
    ]  # fmt: skip
    assert re.findall(r"\| ([\d,]+)", page) == [f"{limit:,}" for limit in limits]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("limits")
    (folder / "historian.toml").write_text(plant(point="counter = true"))
    (folder / "deep.toml").write_text("settings = " + "[" * 1_000_000)
    (folder / "long.csv").write_text("Address,Name\n" + "1,a\n" * 2_000_000)
    with zipfile.ZipFile(folder / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(sheets.MAX_UNPACKED_BYTES + 1))
    layout, week_ago_ms = Layout("old", "modbus", (Column("level"),)), int(time.time() - 6e5) * 1000
    with Store(folder / "data") as store:
        store.commit(Changes([Poll(layout, week_ago_ms, [1.0], {})]))
    return folder


def cap_memory():
    resource.setrlimit(resource.RLIMIT_AS, (500_000_000,) * 2)


@pytest.mark.parametrize(
    "command",
    [
        "settings meter --diff /dev/zero",
        "settings meter --restore deep.toml",
        "profile import /dev/zero",
        "profile import long.csv",
        "profile import packed.xlsx",
        "query old --every 1ms",
        "report meter flow --by hour --from 1900 --to 9000",
    ],
)
@pytest.mark.slow
def test_what_is_past_a_limit_is_refused_under_a_memory_cap(site, command):
    done = run_historian(*command.split(), cwd=site, preexec_fn=cap_memory)
    assert (done.code, done.out) == (2, "")
    assert "limit of" in " ".join(done.err.split())


@pytest.mark.parametrize("status", [200, 400])
def test_the_end_of_a_huge_answer_from_influxdb_is_never_read(status, monkeypatch):
    monkeypatch.setattr("historian.outputs.influx_server._MAX_ANSWER_BYTES", 100)
    with Server() as server, closing(InfluxOutput("north", InfluxOptions(url=server.url))) as to:
        server.fault = Reply(status, "begin" + " " * 1000 + "end")
        for _ in range(2):  # What is left unread must not pass for the next answer.
            with pytest.raises(Unavailable, match=rf"{status} \(begin\)"):
                to.send(polls(1))
