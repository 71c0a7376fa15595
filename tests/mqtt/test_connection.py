"""Connecting to mosquitto, the words for each failure, and the keys of a broker."""

import base64
import hashlib
import os
import signal
import socket
import threading

import pytest

from historian.mqtt import BrokerOptions, connection
from historian.mqtt.connection import Connection, Message
from historian.outputs.delivery import is_outage
from historian.sdk import Unavailable
from tests.support.configs import plant, refusal
from tests.support.http_server import make_certificate
from tests.support.mosquitto import Mosquitto
from tests.support.waiting import free_port

PASSWORD = "s3cret wörd"


@pytest.fixture(scope="module")
def brokers(tmp_path_factory):
    """The options for a broker with TLS and a password, and a broker without either."""
    folder = tmp_path_factory.mktemp("brokers")
    pem, salt = make_certificate(folder / "broker.pem"), b"twelve bytes"
    digest = hashlib.sha512(PASSWORD.encode() + salt).digest()
    (folder / "users").write_bytes(
        b"north:$6$%s$%s\n" % tuple(map(base64.b64encode, (salt, digest)))
    )
    settings = f"certfile {pem}\nkeyfile {folder}/broker.key\npassword_file {folder}/users"
    with (
        Mosquitto(folder / "tls", settings) as tls,
        Mosquitto(folder / "plain", "allow_anonymous true\nmax_packet_size 1000") as plain,
    ):
        url = f"mqtts://127.0.0.1:{tls.port}"
        yield {"url": url, "ca_file": pem, "username": "north", "password": PASSWORD}, plain


@pytest.mark.slow
def test_it_publishes_with_tls_and_a_password(brokers):
    got = []
    opened = Connection.newest(BrokerOptions(**brokers[0]), on_message=got.append)
    assert opened.subscribe(["a"]) == []
    sent = [Message("a", b"%d" % number) for number in range(3 * connection.WINDOW)]
    for message in sent:
        opened.publish(message._replace(qos=0))
    opened.round_trip()
    opened.close()
    assert [each.payload for each in got] == [each.payload for each in sent]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"password": "wrong"}, "it refused the sign-in; check username and password"),
        ({"username": None, "password": None}, "it refused the sign-in"),
        ({"ca_file": None}, "its certificate is not trusted .* set ca_file"),
        ({"ca_file": __file__}, "holds no certificate"),
        ({"url": "mqtts://localhost:{tls}"}, "its certificate is for another host"),
        ({"url": "mqtt://127.0.0.1:{tls}", "ca_file": None}, "write mqtts:// in url"),
        ({"url": "mqtts://127.0.0.1:{plain}"}, "write mqtt:// in url"),
        ({"url": "mqtts://127.0.0.1:{closed}"}, "the connection was refused; start the broker"),
    ],
)
def test_a_failure_has_its_cause_in_plain_words(brokers, keys, words):
    keys, plain = brokers[0] | keys, brokers[1]
    ports = {
        "tls": brokers[0]["url"].rpartition(":")[2],
        "plain": plain.port,
        "closed": free_port(),
    }
    with pytest.raises(Unavailable, match=words) as raised:
        Connection.newest(BrokerOptions(**keys | {"url": keys["url"].format(**ports)}))
    assert PASSWORD not in str(raised.value)
    assert is_outage(raised.value) == ("start the broker" in words)


@pytest.mark.slow
@pytest.mark.parametrize("connect", [Connection, Connection.newest])
def test_a_packet_that_is_too_large_is_never_confirmed(brokers, connect):
    opened = connect(BrokerOptions(url=brokers[1].url))
    opened.publish(Message("a", bytes(2000)))
    with pytest.raises(Unavailable, match="a packet that is too large") as raised:
        opened.confirm()
    assert not is_outage(raised.value)  # So it raises the alarm for a blocked output.


@pytest.mark.slow
@pytest.mark.parametrize("answer_to_5", [b"\x20\x02\x00\x01", b"", None])
def test_a_broker_without_mqtt_5_is_used_with_3_1_1(answer_to_5, monkeypatch):
    monkeypatch.setattr(connection, "TIMEOUT_SECONDS", 0.5)
    versions = []

    def answer():
        for connack in answer_to_5, b"\x20\x02\x00\x00":
            with server.accept()[0] as client:
                versions.append(client.recv(200)[8])
                if connack is None:
                    client.recv(200)  # It waits for more, until the client gives up.
                else:
                    client.sendall(connack)

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=answer, daemon=True).start()
        Connection.newest(BrokerOptions(url=f"mqtt://127.0.0.1:{server.getsockname()[1]}")).close()
    assert versions == [5, 4]


@pytest.mark.slow
def test_a_broker_that_hangs_is_handed_no_more_than_the_window(brokers, monkeypatch):
    broker, handed = brokers[1], 0
    opened = Connection(BrokerOptions(url=broker.url))
    monkeypatch.setattr(connection, "TIMEOUT_SECONDS", 0.05)
    broker.process.send_signal(signal.SIGSTOP)
    os.waitpid(broker.process.pid, os.WUNTRACED)
    try:
        with pytest.raises(Unavailable, match="gave no answer") as raised:
            for handed in range(1000):  # noqa: B007
                opened.publish(Message("a", b"1"))
    finally:
        broker.process.send_signal(signal.SIGCONT)
    assert (handed, opened.is_open, is_outage(raised.value)) == (connection.WINDOW, False, True)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('url = "mqtt://north:hunter2@broker"', "use the keys username and password"),
        ('url = "mqtt://north:hunter2/x@broker"', "use the keys username and password"),
        ('url = "mqtt://north:hunter2"', 'write it like "mqtt://'),
        ('url = "broker:1883"', 'write it like "mqtt://'),
        ('url = "mqtt://broker:70000"', 'write it like "mqtt://'),
        ('url = "mqtt://broker/plant"', 'write it like "mqtt://'),
        ('url = "mqtt://broker"\npassword = "hunter2"', "a password needs a username"),
        ('url = "mqtt://broker"\nusername = "a"\npassword = "hunter2\\n"', "one line of text"),
        ('url = "mqtt://broker"\nca_file = "ca.pem"', "write mqtts:// in url"),
    ],
)
def test_a_mistake_in_the_keys_is_named_without_the_password(keys, words):
    message = refusal(plant() + f'\n[outputs.broker]\ntype = "mqtt"\n{keys}')
    assert words in message
    assert "hunter2" not in message


@pytest.mark.parametrize(
    ("url", "address"),
    [
        (" MQTT://Broker.example/ ", ("broker.example", 1883)),
        ("mqtts://broker", ("broker", 8883)),
        ("mqtt://[::1]:18", ("::1", 18)),
    ],
)
def test_the_address_of_a_url(url, address):
    assert BrokerOptions(url=url).address == address
