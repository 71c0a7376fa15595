"""Measures the CPU time that an MQTT output adds to a collector with 3,000 values a second.

A collector for each output, one without an output and the peer all run at the same time, so that a
slow period affects all of them.
"""

import time
from contextlib import ExitStack

from benchmarks.devices import TcpGateways, simulated
from benchmarks.figures import Figure
from benchmarks.rig import collector, peer, write_config
from benchmarks.signals import FLOATS
from historian.mqtt import BrokerOptions
from historian.mqtt.connection import Connection
from tests.support.mosquitto import Mosquitto

OUTPUTS = {
    "json": ('topic = "json"', "json/+/+/samples"),
    "json with `home_assistant`": ('topic = "ha"\nhome_assistant = true', "ha/+/+/samples"),
    "sparkplug": ('format = "sparkplug"', "spBv1.0/+/DDATA/+/+"),
}
"""The keys of each output, and the topics on which it publishes one message for each poll."""
_GATHERED_SECONDS = 4


def run(folder, brief):
    units, seconds = (2, 0.1) if brief else (100, 20)
    # To save time, the brief run has one collector with all the outputs.
    cases = [list(OUTPUTS)] if brief else [[], *([name] for name in OUTPUTS)]
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder / "broker"))
        ports = stack.enter_context(simulated(TcpGateways, len(cases))).ports()
        tables = {
            name: f'\n[outputs.out{number}]\ntype = "mqtt"\nurl = "{broker.url}"\n{keys}'
            for number, (name, (keys, _)) in enumerate(OUTPUTS.items())
        }
        arrivals = {name: _subscribed(stack, broker, each[1]) for name, each in OUTPUTS.items()}
        processes = [stack.enter_context(peer("paho_script", broker.port, units, FLOATS))]
        for number, names in enumerate(cases):
            config = write_config(folder / str(number), [ports[number]], units, "1s")
            config.write_text(config.read_text() + "".join(tables[name] for name in names))
            processes.append(stack.enter_context(collector(config)))
        for process, names in zip(processes[1:], cases, strict=True):
            for name in names:
                process.wait_until(arrivals[name].__len__)
        time.sleep(seconds / 2)
        for arrived in arrivals.values():
            arrived.clear()
        before = [process.cpu_seconds() for process in processes]
        time.sleep(seconds)
        script, *percents = (
            100 * (process.cpu_seconds() - used) / seconds
            for process, used in zip(processes, before, strict=True)
        )
        if any(len(each) < units * (seconds - _GATHERED_SECONDS) for each in arrivals.values()):
            raise RuntimeError("An output did not send the polls as fast as they were made.")
    for names, percent in zip(cases, percents, strict=True):
        for name in names:
            what = f"3,000 values a second to MQTT, {name}: added share of a core"
            added = max(percent - percents[0], 0)
            yield Figure(what, added, "{:.1f} %", f"script {script:.1f} %", most=10)


def _subscribed(stack, broker, topics):
    """Return a list that gets each message on these topics."""
    arrived = []
    reader = Connection(BrokerOptions(url=broker.url), on_message=arrived.append)
    stack.callback(reader.close)
    reader.subscribe([topics], qos=0)
    return arrived
