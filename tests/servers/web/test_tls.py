"""TLS and proxies on real sockets, and the mistakes in the keys for access."""

import hashlib
import http.client
import logging
import os
import socket
import ssl
from urllib.parse import urlsplit

import pytest
from cryptography.hazmat.primitives import serialization

from historian.config.load import load_config
from historian.model.errors import Failure, UsageError
from historian.servers.certificates import self_signed
from historian.servers.web import tls
from tests.support.web import running_plant

DEVICE = '[devices.lab]\nadapter = "manual"\n[devices.lab.points.ph]\n'
ANNA = '[web.users.anna]\npassword = "hunter2"\n'
BASIC = {"Authorization": "Basic YW5uYTpodW50ZXIy"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    (der, pem), (_, other) = self_signed([]), self_signed([])
    locked = serialization.load_pem_private_key(pem, None).private_bytes(
        serialization.Encoding.PEM,
        serialization.PrivateFormat.PKCS8,
        serialization.BestAvailableEncryption(b"secret"),
    )
    files = {"crt": ssl.DER_cert_to_PEM_cert(der).encode(), "der": der, "key": pem}
    for name, data in (files | {"other": other, "locked": locked}).items():
        (folder / name).write_bytes(data)
    return folder


def load(folder, web):
    (folder / "historian.toml").write_text(f'site = "s"\n{DEVICE}[web]\n{web}')
    return load_config(folder / "historian.toml").servers["web"]


@pytest.mark.parametrize(
    ("web", "message"),
    [
        ('cert_file = "crt"', "key_file: missing"),
        ('cert_file = "absent"\nkey_file = "key"', "cert_file: cannot read .*absent: No such"),
        ('cert_file = "der"\nkey_file = "key"', "cert_file: .* no certificate in PEM"),
        ('cert_file = "key"\nkey_file = "crt"', "cert_file: .* no certificate in PEM"),
        ('cert_file = "crt"\nkey_file = "other"', "key_file: .* not hold the private key of crt"),
        ('cert_file = "crt"\nkey_file = "locked"', "key_file: .* has a passphrase"),
        ('tls = false\ncert_file = "crt"\nkey_file = "key"', "tls: is false"),
        ('tls = true\nurl = "http://north"', "url: begin it with https"),
        ('proxy = "*"', "proxy: write the IP address"),
        (f'listen = "0.0.0.0"\n{ANNA}may = "ack"', "listen: .* add tls = true"),
        (f'{ANNA}may = ["write"]', 'must be "ack", "shelve" or "enter"'),
        (f'username = "anna"\npassword = "hunter2"\n{ANNA}', "anna: username has the same name"),
        ('[web.users.anna]\npassword = ""', "users.anna: add password"),
        ('[web.users.anna]\npassword_hash = "hunter2"', "password_hash: not a hash"),
        ('[web.users."a:b"]\npassword = "hunter2"', "no colon"),
    ],
)
def test_mistakes_are_explained(folder, web, message):
    with pytest.raises(UsageError, match=message) as raised:
        load(folder, web)
    assert "hunter2" not in str(raised.value)


def test_a_renewed_certificate_is_a_change(folder):
    web = f'listen = "north"\ncert_file = "crt"\nkey_file = "key"\n{ANNA}may = ["ack"]'
    before = load(folder, web)
    assert (before.page_url, load(folder, web)) == ("https://north:8470", before)
    os.utime(folder / "crt", (1, 1))
    assert load(folder, web) != before


def test_the_certificate_is_made_once_and_its_fingerprint_is_logged(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    tls.own_context(tmp_path, [])
    der = ssl.PEM_cert_to_DER_cert((tmp_path / "certificate.pem").read_text())
    tls.own_context(tmp_path, [])
    assert caplog.text.count(hashlib.sha256(der).digest().hex(":").upper()) == 2
    assert (tmp_path / "key.pem").stat().st_mode & 0o777 == 0o600
    (tmp_path / "key.pem").write_text("damaged")
    with pytest.raises(Failure, match="delete both"):
        tls.own_context(tmp_path, [])


def test_a_strict_client_is_served_beside_silent_and_plain_ones(tmp_path):
    with running_plant(tmp_path, f"tls = true\n{ANNA}") as plant:
        url = urlsplit(plant.url)
        cafile = plant.collector.config.storage.path / "web/certificate.pem"
        context = ssl.create_default_context(cafile=cafile)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        with socket.create_connection((url.hostname, url.port)) as silent:
            silent.sendall(b"\x16\x03")
            reply = plant.get("/", **BASIC)
            assert (reply.status, plant.url in reply.body) == (400, True)
            client = http.client.HTTPSConnection(url.netloc, context=context, timeout=30)
            for padding in (0, 9000, 30_000):
                client.request("GET", "/api/v1/points", headers=BASIC | {"X": "x" * padding})
                assert b'"meter"' in client.getresponse().read()
            client.close()


@pytest.mark.parametrize(("proxy", "is_believed"), [("127.0.0.1", True), ("127.0.0.2", False)])
def test_only_the_declared_proxy_is_believed(tmp_path, caplog, proxy, is_believed):
    with running_plant(tmp_path, f'proxy = "{proxy}"\n{ANNA}') as plant:
        forwarded = {"X-Forwarded-For": "192.0.2.1, 192.0.2.7", "X-Forwarded-Proto": "https"}
        reply = plant.get(
            "/ui/sign-out", "POST", Origin=plant.url.replace("http", "https")[:-1], **forwarded
        )
        assert reply.status == (303 if is_believed else 403)
        for letter in "ABCDE":
            plant.get("/", Authorization=f"Basic YW5uYTpo{letter}{letter}A=", **forwarded)
        assert f"slows down {'192.0.2.7' if is_believed else '127.0.0.1'}," in caplog.text
