"""The suite that every installed adapter passes."""

import subprocess
import sys

import pytest

from historian.config import plugins
from historian.sdk import ModbusError
from historian.testing import Bench, check_adapter
from historian.testing.example import Example

NAMES = plugins.adapter_names()

IMPORT_WATCHED = """
import sys
from historian.config import plugins

def watch(event, arguments):
    device = event == "open" and str(arguments[0]).startswith("/dev/")
    if device or event in ("socket.connect", "socket.bind", "subprocess.Popen"):
        print(event, arguments)

sys.addaudithook(watch)
for name in plugins.adapter_names():
    plugins.load_adapter(name)
"""


@pytest.mark.parametrize("name", NAMES)
def test_adapter_conforms(name):
    check_adapter(name)


@pytest.mark.parametrize("name", NAMES)
def test_no_other_adapter_claims_its_instrument(name):
    simulator = Example.of(plugins.load_adapter(name)).simulator()
    for other in set(NAMES) - {name}:
        adapter = plugins.load_adapter(other)
        line = {"address": simulator.address, "framing": simulator.framing, "gap": "200ms"}
        bench = Bench(adapter, simulator, Example.of(adapter).table | line)
        try:
            claim = bench.identify()
        except ModbusError:
            claim = None
        assert claim is None, other


def test_importing_the_adapters_opens_no_port():
    run = subprocess.run([sys.executable, "-c", IMPORT_WATCHED], capture_output=True, text=True)
    assert (run.returncode, run.stdout) == (0, "")
