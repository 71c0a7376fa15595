"""Runs a new user's first commands on an installed `historian`. A failure raises AssertionError."""

import json
import os
import re
import socket
import subprocess
import urllib.request
import zipfile
from contextlib import contextmanager

_TIMEOUT_SECONDS = 600
_OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def run(*command, cwd, code=0):
    """Run a command that must exit with `code`. Return its output, or its error if it fails."""
    done = subprocess.run(
        command,
        cwd=cwd,
        env=_environment(),
        capture_output=True,
        text=True,
        timeout=_TIMEOUT_SECONDS,
    )
    assert done.returncode == code, f"{' '.join(map(str, command))}\n{done.stdout}{done.stderr}"
    return done.stderr if code else done.stdout


def try_product(historian, folder, duration=None, *, opcua=False, parquet=True):
    """Run `demo` (for `duration`, or until its page answers), and the commands that write files.

    `parquet` says whether that extra is installed.
    """
    demo = [historian, "demo", *(("--for", duration) if duration else ())]
    with _running(demo, folder, "live page is at", stop=not duration) as address:
        page = _get(address)
        assert "water" in page, page
        links = re.findall(r'(?:href|src)="/([^"#]*static/[^"]+)"', page)
        assert links, page
        for link in links:
            assert _get(f"{address.rstrip('/')}/{link}")
    config = ("-c", "historian-demo/historian.toml")
    last = run(historian, "query", *config, "water", "flow", "--format", "jsonl", cwd=folder)
    assert json.loads(last.splitlines()[-1])["quality"] == "good", last
    _try_files([historian, "query", *config, "water", "--file"], folder, parquet)

    run(historian, "dashboards", "grafana", *config, cwd=folder)
    assert list(folder.glob("grafana/dashboards/historian/demo/historian-overview-*.json"))
    run(historian, "new-adapter", "acme", cwd=folder)
    assert (folder / "historian-acme/pyproject.toml").exists()
    if opcua:
        _try_opcua(historian, folder)


def try_notify(historian, folder, *, is_installed):
    """Send a test to a port that refuses it. Without the extra, the message must name the extra."""
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"json://127.0.0.1:{closed.getsockname()[1]}"
        (folder / "notify.toml").write_text(
            'site = "trial"\ndevices.lab = { adapter = "manual", points.level.unit = "m" }\n'
            f'outputs.chat = {{ type = "notify", urls = ["{url}"] }}\n'
        )
        command = historian, "test-output", "chat", "-c", "notify.toml"
        message = run(*command, cwd=folder, code=1 if is_installed else 2)
    assert ("test of chat failed" if is_installed else "'.[notify]'") in message, message


def _try_files(command, folder, parquet):
    run(*command, "water.xlsx", cwd=folder)
    with zipfile.ZipFile(folder / "water.xlsx") as book:
        assert b"flow" in book.read("xl/worksheets/sheet1.xml")
    message = run(*command, "water.parquet", cwd=folder, code=0 if parquet else 2)
    file = folder / "water.parquet"
    if parquet:
        assert file.read_bytes().endswith(b"PAR1")
    else:
        assert "'.[parquet]'" in message and not file.exists(), message


def _try_opcua(historian, folder):
    """Start the OPC UA server with a login, so that it must create a certificate."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    (folder / "historian.toml").write_text(
        'site = "trial"\nbuses.line1.port = "./no-port"\n'
        'devices.air = { adapter = "de90", bus = "line1", address = 1 }\n'
        f'opcua = {{ listen = "127.0.0.1:{port}", username = "trial", password = "trial-only" }}\n'
    )
    with _running([historian, "run"], folder, "[opcua] listens at", stop=True) as address:
        client = historian.with_name("uadiscover")
        found = run(client, "-u", address, "--timeout", "120", cwd=folder)
        assert "Basic256Sha256" in found, found


@contextmanager
def _running(command, folder, announcement, *, stop):
    """Yield the address printed after `announcement`. Then check that the command succeeds."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(command, cwd=folder, env=_environment(), **pipes) as process:
        try:
            output = ""
            while announcement not in output and (line := process.stdout.readline()):
                output += line
            assert announcement in output, output
            yield output.partition(announcement)[2].split()[0]
            if stop:
                process.terminate()
            output += process.stdout.read()
            assert process.wait() == 0 and not re.search("Traceback|Warning:", output), output
        finally:
            process.kill()


def _get(url):
    try:
        with _OPENER.open(url, timeout=_TIMEOUT_SECONDS) as response:
            return response.read().decode()
    except OSError as error:
        raise AssertionError(f"{url}: {error}") from None


def _environment():
    # Git's variables would point it at the checkout when this runs from a hook.
    hidden = ("GIT_", "PYTHONPATH", "HISTORIAN_")
    return {key: text for key, text in os.environ.items() if not key.startswith(hidden)}
