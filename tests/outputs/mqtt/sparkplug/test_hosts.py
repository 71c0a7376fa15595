"""STATE messages and commands, and the ids that `check` refuses."""

import json
import random

import pytest

from historian.config.load import load_config
from historian.model.errors import UsageError
from historian.outputs.mqtt.sparkplug.hosts import (
    MAX_MESSAGE_BYTES,
    PrimaryHost,
    RebirthRequests,
    Repeats,
)


def host_after(*states):
    host = PrimaryHost("scada")
    for online, time_ms in states:
        host.hear(json.dumps({"online": online, "timestamp": time_ms}).encode())
    return host.is_online, host.has_left


def test_an_online_state_counts_unless_it_is_older_than_the_last():
    """tck-id-message-flow-edge-node-birth-publish-phid-wait-timestamp"""
    assert host_after((True, 1)) == (True, False)
    assert host_after((False, 5), (True, 5)) == (True, False)
    assert host_after((False, 5), (True, 4)) == (False, False)


def test_an_old_offline_state_is_ignored():
    """tck-id-operational-behavior-edge-node-termination-host-offline-timestamp"""
    assert host_after((True, 5), (False, 4)) == (True, False)
    assert host_after((True, 5), (False, 5)) == (False, True)
    assert host_after((True, 5), (False, 5), (True, 6)) == (True, True)


@pytest.mark.parametrize(
    "payload",
    [
        b"ONLINE",
        b"",
        b"\xff",
        b'{"online": "true", "timestamp": 1}',
        b'{"online": true}',
        b"[" * 60_000,
    ],
    ids=range(6),
)
def test_an_unreadable_state_is_not_online(payload):
    """tck-id-message-flow-edge-node-birth-publish-phid-wait-online"""
    host = PrimaryHost("scada")
    host.hear(payload)

    assert not host.is_online
    assert "not the JSON of Sparkplug 3.0" in host.absence


def test_only_a_fresh_readable_request_for_rebirth_counts(codec):
    """tck-id-operational-behavior-data-commands-ncmd-rebirth-name, and -rebirth-value"""
    requests, rebirth, seeded = RebirthRequests(), codec.command(), random.Random(1)
    for command in (
        codec.command(value=False),
        codec.command("Node Control/Reboot"),
        codec.command(value="true", kind="String"),
        rebirth * MAX_MESSAGE_BYTES,
        rebirth.replace(b"Node", b"\xff\xfe\xfd\xfc"),
        *(rebirth[:length] for length in range(len(rebirth))),
        *(seeded.randbytes(seeded.randrange(40)) for _ in range(1000)),
    ):
        requests.hear(command, is_retained=False)
    requests.hear(rebirth, is_retained=True)
    assert not requests.take(0)

    requests.hear(rebirth, is_retained=False)
    assert requests.take(0)


def test_a_flood_of_requests_causes_few_births_and_fewer_repeats(codec):
    requests, repeats, rebirth, births = RebirthRequests(), Repeats(), codec.command(), []
    for second in range(700):
        if second <= 611:
            requests.hear(rebirth, is_retained=False)
        if requests.take(second):
            births.append(second)

    assert births == list(range(0, 616, 5))
    assert [second for second in births if repeats.take(second)] == [0, 5, 10, 600, 605, 610]


OUTPUT = 'type = "mqtt"\nurl = "mqtt://127.0.0.1:1"\nformat = "sparkplug"\n'
DEVICE = 'adapter = "manual"\npoints.level = {}\n'


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ('group = "a/b"', "without /, + or #"),
        ('primary_host = "#"', "without /, + or #"),
        ('group = "STATE"', "host applications use STATE"),
        ("backlog_rate = 0", "backlog_rate"),
        (f"[devices.lab]\n{DEVICE}[devices.Lab]\n{DEVICE}", "lab and Lab differ only by case"),
        (f'[outputs.second]\n{OUTPUT}group = "Historian"', "first is already this edge node"),
    ],
)
def test_ids_that_a_host_could_not_use_are_refused(tmp_path, more, message):
    """tck-id-topic-structure-namespace-valid-group-id, tck-id-case-sensitivity-sparkplug-ids"""
    path = tmp_path / "historian.toml"
    path.write_text(f'site = "plant"\n[outputs.first]\n{OUTPUT}{more}\n')

    with pytest.raises(UsageError) as raised:
        load_config(path)

    assert message in str(raised.value)
