"""Clients that stall or vanish, against a server in this process so that limits can be lowered."""

import asyncio
import socket
from contextlib import asynccontextmanager
from types import SimpleNamespace

import pytest
from asyncua import ua

from historian.servers.opcua import limits
from historian.servers.opcua.messages import Identity, Settings
from historian.servers.opcua.options import Options
from historian.servers.opcua.server import PlantServer
from tests.support.opcua import client, in_loop


@asynccontextmanager
async def bare_server():
    with socket.create_server(("127.0.0.1", 0)) as port:
        port.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
        url = f"opc.tcp://127.0.0.1:{port.getsockname()[1]}"
        settings = Settings(Options(), url, Identity("urn:test"), open_history=lambda: None)
        server = await PlantServer.create(settings)
        await server.listen(port.dup())
        yield SimpleNamespace(url=url, address=port.getsockname())


@in_loop
async def test_connections_that_are_surplus_idle_or_unread_are_closed(monkeypatch, caplog):
    monkeypatch.setattr(limits, "CONNECTIONS", 1)
    monkeypatch.setattr(limits, "UNREAD_BYTES", 1000)

    async def is_closed():
        reader, writer = await asyncio.open_connection(*server.address)
        try:
            return await asyncio.wait_for(reader.read(), 25) == b""
        finally:
            writer.close()

    async with bare_server() as server:
        with pytest.MonkeyPatch.context() as briefly:
            briefly.setattr(limits, "LOGIN_SECONDS", 0.05)
            assert await is_closed()
            assert "it has no session" in caplog.text

        stalled = client(server)
        await stalled.connect()
        assert await is_closed()
        assert "Refused a connection" in caplog.text

        assert await stalled.get_node(ua.ObjectIds.OpcUa_XmlSchema).read_value() == b""
        protocol = stalled.uaclient.protocol
        protocol.transport.pause_reading()
        names = ua.ReadValueId(ua.NodeId(ua.ObjectIds.Server_NamespaceArray), ua.AttributeIds.Value)
        request = ua.ReadRequest()
        request.Parameters.NodesToRead = [names] * limits.NODES_PER_REQUEST
        reading = asyncio.create_task(protocol.send_request(request))
        async with asyncio.timeout(60):
            while "it does not read" not in caplog.text:
                await asyncio.sleep(0.02)
        reading.cancel()
        stalled.disconnect_socket()
