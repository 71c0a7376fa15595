"""No client can change anything, and a server with a password requires encryption."""

import json
import stat
import subprocess
from pathlib import Path

import pytest
from asyncua import ua
from asyncua.crypto import security_policies
from asyncua.ua import uaerrors

from historian.model.errors import Failure
from historian.servers.opcua.certificate import CERTIFICATE, KEY, certified
from tests.support.opcua import LEVEL, LOGIN, client, in_loop, reads, served
from tests.support.peers import program
from tests.support.waiting import wait_until

pytestmark = pytest.mark.slow

FLOW_ID = "ns=2;s=meter.flow"
CHANGES = (
    "AddNodes", "AddReferences", "DeleteNodes", "DeleteReferences", "HistoryUpdate",
    "RegisterServer", "RegisterServer2", "TransferSubscriptions",
)  # fmt: skip


@pytest.fixture(scope="module")
def anonymous(tmp_path_factory):
    with served(tmp_path_factory.mktemp("plant")) as plant:
        yield plant


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """The username is the one that asyncua treats as an administrator."""
    with served(tmp_path_factory.mktemp("plant"), LOGIN.replace("scada", "admin")) as plant:
        plant.own = tmp_path_factory.mktemp("client")
        certified(plant.own, "urn:test:client", "localhost")
        yield plant


async def secure(plant, user="admin", password="sésame", policy="Basic256Sha256", **options):
    scada = client(plant)
    scada.application_uri = "urn:test:client"
    if user:
        scada.set_user(user)
        scada.set_password(password)
    await scada.set_security(
        getattr(security_policies, f"SecurityPolicy{policy}"),
        str(plant.own / CERTIFICATE),
        str(plant.own / KEY),
        server_certificate=str(plant.path.parent / "data/opcua" / CERTIFICATE),
        **options,
    )
    return scada


@pytest.mark.parametrize("server", ["anonymous", "guarded"])
@in_loop
async def test_nothing_can_be_written_called_added_or_deleted(server, request):
    plant = request.getfixturevalue(server)
    async with await secure(plant) if server == "guarded" else client(plant) as scada:
        flow = scada.get_node(FLOW_ID)
        # The second is a standard node that asyncua lets anyone write.
        for node, value in ((flow, 1.0), (scada.get_node("i=2294"), True)):
            with pytest.raises(uaerrors.BadNotWritable):
                await node.write_value(value)
        with pytest.raises(uaerrors.BadNotWritable):
            await flow.set_writable()
        with pytest.raises(uaerrors.BadNotExecutable):
            await scada.nodes.server.call_method(ua.NodeId(ua.ObjectIds.Server_ResendData), 1)
        with pytest.raises(uaerrors.BadServiceUnsupported):
            await flow.delete()
        for name in CHANGES:
            with pytest.raises(uaerrors.BadServiceUnsupported):
                await scada.uaclient.protocol.send_request(getattr(ua, f"{name}Request")())
        await reads(flow, 12.5)
    assert {request.pdu[0] for request in plant.line.requests} == {3}


@in_loop
async def test_only_encrypted_endpoints_with_a_password_are_offered(guarded):
    endpoints = await client(guarded).connect_and_get_server_endpoints()
    assert {each.SecurityMode.name for each in endpoints} == {"SignAndEncrypt"}
    assert {t.TokenType.name for each in endpoints for t in each.UserIdentityTokens} == {"UserName"}
    policies = [each.SecurityPolicyUri.partition("#")[2].replace("_", "") for each in endpoints]
    assert policies == ["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"]
    for policy in policies:
        async with await secure(guarded, policy=policy) as scada:
            await reads(scada.get_node(FLOW_ID), 12.5)


@in_loop
async def test_plain_channel_carries_no_session(guarded):
    scada = client(guarded)
    await scada.connect_sessionless()
    try:
        with pytest.raises(uaerrors.BadSecurityPolicyRejected):
            await scada.create_session()
    finally:
        await scada.disconnect_sessionless()


@pytest.mark.parametrize(("user", "password"), [("admin", "wrong"), ("other", "sésame"), ("", "")])
@in_loop
async def test_wrong_login_is_refused_and_logged_without_its_password(
    guarded, user, password, caplog
):
    with pytest.raises((uaerrors.BadUserAccessDenied, uaerrors.BadIdentityTokenRejected)):
        await (await secure(guarded, user, password)).connect()
    wait_until(lambda: "Refused a login from 127.0.0.1" in caplog.text)
    assert "sésame" not in caplog.text


@in_loop
async def test_session_needs_its_login_and_stays_with_its_connection(guarded):
    async with await secure(guarded) as first:
        second = await secure(guarded)
        await second.connect_sessionless()
        protocol = second.uaclient.protocol
        try:
            protocol.authentication_token = first.uaclient.protocol.authentication_token
            with pytest.raises(uaerrors.BadSessionIdInvalid):
                await protocol.send_request(ua.ActivateSessionRequest())
            await second.create_session()
            with pytest.raises(uaerrors.BadUserAccessDenied):
                await protocol.send_request(ua.ReadRequest())
        finally:
            await second.disconnect()


@pytest.mark.parametrize("server", ["anonymous", "guarded"])
def test_node_opcua_browses_reads_subscribes_and_cannot_write(server, request, tmp_path):
    plant = request.getfixturevalue(server)
    login = ["admin", "sésame"] if server == "guarded" else []
    command = [program("node-opcua"), Path(__file__).with_name("client.js"), tmp_path, plant.url]
    with subprocess.Popen([*command, *login], stdout=subprocess.PIPE, text=True) as node:
        try:
            said = (json.loads(line[4:]) for line in node.stdout if line.startswith("SAY "))
            assert next(said) == {
                "points": ["ns=2;s=meter.flow", "ns=2;s=meter.level"],
                "flow": [12.5, "Good"],
                "unit": "m³/h",
                "write": "BadNotWritable",
                "history": [12.5, 12.5],
            }
            plant.meter.put(LEVEL, 150)
            assert next(said) == {"level": 150, "alarm": ["meter", 900, "level_high", "active"]}
        finally:
            node.kill()
            plant.meter.put(LEVEL, 7)


def test_certificate_is_made_once_with_a_private_key(tmp_path):
    first = certified(tmp_path, "urn:first", "192.0.2.7")
    assert certified(tmp_path, "urn:renamed", "0.0.0.0") == first
    assert first.uri == "urn:first"
    assert stat.S_IMODE((tmp_path / KEY).stat().st_mode) == 0o600


@pytest.mark.parametrize("file", [KEY, CERTIFICATE])
def test_damaged_certificate_is_named_and_never_replaced(tmp_path, file):
    certified(tmp_path, "urn:test", "localhost")
    (tmp_path / file).write_text("damaged")
    with pytest.raises(Failure, match="Restore them, or delete the folder"):
        certified(tmp_path, "urn:test", "localhost")
    assert (tmp_path / file).read_text() == "damaged"
