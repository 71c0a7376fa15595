"""No secret reaches a log, an event, a command's output, a page or the storage folder."""

import os
from base64 import b64encode
from urllib.request import Request, urlopen

import pytest

from historian.config.load import load_config
from historian.control.client import ask
from historian.model.errors import UsageError
from historian.testing import SimulatedLine
from tests.support.cli import historian, run_historian, start_historian
from tests.support.http_server import Reply, Server
from tests.support.plant import device_table, meter, write_config
from tests.support.waiting import free_port, wait_until

SECRET = "Zq7canary"
LOGINS = [b64encode(f"{user}:{SECRET}".encode()).decode() for user in ("ann", "bob", "eve")]
TABLES = """
[outputs.typed]
type = "influxdb"
url = "http://{host}"
token = "{secret}"
[outputs.variable]
type = "influxdb"
url = "http://ann:${{PASSWORD}}@{host}"
[outputs.pager]
type = "webhook"
url = "http://bob:{secret}@{host}/hook/{secret}?key={secret}"
[web]
listen = "127.0.0.1:{port}"
username = "eve"
password = "{secret}"
"""
SLIPS = [
    f'token = "{SECRET}', f"token = {SECRET}", f'tokn = "{SECRET}"', f'token = ["{SECRET}"]',
    f'token = "{SECRET} x"', f'token = {{a = "{SECRET}"}}', f'url = "htp://ann:{SECRET}@h"',
    f'url = "http://h/write?p={SECRET}"', f'url = "ann:{SECRET}@h:8086"', f"{SECRET}==",
    f'url = "http://ann:{SECRET}/x@h"', f'url = ["http://ann:{SECRET}@h"]', 'url = "${PASSWORD}"',
]  # fmt: skip


def repeat_the_request(server, request):
    return Reply(401, f"{request.headers['Authorization']} {request.path} {request.query}")


def test_secrets_stay_hidden_through_refusals_and_failed_reloads(tmp_path):
    port, shown = free_port(), []
    environment = os.environ | {"PASSWORD": SECRET}
    with SimulatedLine([meter()], "tcp") as line, Server() as server:
        server.fault = repeat_the_request
        tables = TABLES.format(host=server.url.removeprefix("http://"), secret=SECRET, port=port)
        config = write_config(tmp_path, line.port, device_table("tank"), tables)
        sound, running = config.read_text(), load_config(config, storage_only=True)

        def command(*arguments):
            done = historian(*arguments, "-c", config)
            shown.extend((done.out, done.err))
            return done

        shown.append(repr(run_historian("check", "-c", config, env=environment)))
        with start_historian("run", "-c", config, env=environment) as process:
            wait_until(lambda: command("status", "--format", "jsonl").out.count("401") >= 3)
            for slip in SLIPS:
                config.write_text(f'{sound}[outputs.new]\ntype = "influxdb"\n{slip}\n')
                with pytest.raises(UsageError) as caught:
                    ask(running, "reload")
                shown.append(str(caught.value))
            config.write_text(sound)
            wait_until(lambda: "Nothing was reloaded" in command("events", "--format", "csv").out)
            for path in ("", "ui/events", "ui/health", "metrics"):
                login = {"Authorization": f"Basic {LOGINS[-1]}"}
                with urlopen(Request(f"http://127.0.0.1:{port}/{path}", headers=login)) as page:
                    shown.append(page.read().decode())
            process.terminate()
            shown += process.communicate()
    shown += [path.read_bytes().decode("latin-1") for path in (tmp_path / "data").iterdir()]
    assert [text for text in shown if any(each in text for each in (SECRET, *LOGINS))] == []
