"""A plugin written for 0.1.0 keeps its names and its options when a release adds the same names."""

import json
import os
from pathlib import Path

import pytest
import tomlkit

from historian.sdk import Register
from historian.testing import RegisterSimulator, SimulatedLine
from tests.release.older_names.older_names import DEVICE_KEYS, OUTPUT_KEYS, POINT_KEYS
from tests.release.plant import Site, parse
from tests.support.releases import FIRST_RELEASE, has_commit, unpack_release

pytestmark = pytest.mark.slow

PLUGIN = Path(__file__).with_name("older_names")
POINTS = [*POINT_KEYS, "measurement", "start", "min_severity", "minor_counters", "status_flags"]
POINTS += ["excluded", "wrapped", "outside", "coverage", "historian_unit"]
HARMFUL = {
    "measurement": "elsewhere", "alarms": {"offline": {"enabled": False}}, "valid": [0, 1],
    "resets": True, "formula": "0", "when": "0 > 1", "high_high": 1, "low_low": 0, "bits": "0-1",
    "enabled": False, "start": "now", "min_severity": "critical", "kinds": ["alarm"],
    "devices": ["mqtt"], "after": "1h",
}  # fmt: skip
"""Values that the core would accept, and that would change what is stored or sent."""


def own_values(keys, harmful):
    """Return a value for each key. Without `harmful`, they are texts that the core would refuse."""
    return {key: HARMFUL[key] if harmful and key in HARMFUL else f"own {key}" for key in keys}


DEVICES = {
    name: own_values(DEVICE_KEYS, harmful)
    | {"points": {point: own_values(POINT_KEYS, harmful) for point in POINTS}}
    for name, harmful in (("manual", False), ("calculated", True), ("mqtt", True))
}
OUTPUTS = {
    name: own_values(OUTPUT_KEYS, harmful) | {"file": f"output-{name}.jsonl"}
    for name, harmful in (("email", False), ("notify", True), ("mqtt", True))
}
CONFIG = {
    "site": "older",
    "buses": {"line1": {"port": "${PORT}", "timeout": "10s"}},
    "devices": {
        name: {"adapter": name, "bus": "line1", "address": address, "interval": "200ms", **options}
        for address, (name, options) in enumerate(DEVICES.items(), 1)
    },
    "outputs": {name: {"type": name, **options} for name, options in OUTPUTS.items()},
}


def replace_own_distribution(folder, adapters=(), outputs=()):
    """Write metadata that hides the installed field-historian's, and offers these names."""
    lines = [
        "[historian.adapters]",
        *(f"{name} = historian_adapters.modbus:Modbus" for name in adapters),
        "[historian.outputs]",
        "influxdb = historian.outputs.influxdb:InfluxOutput",
        *(f"{name} = historian.outputs.webhook:WebhookOutput" for name in outputs),
    ]
    metadata = folder / "field_historian-0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: field-historian\nVersion: 0\n")
    (metadata / "entry_points.txt").write_text("\n".join(lines))


@pytest.fixture(params=["release 0.1.0", "this version", "built-ins of the same names"])
def site(request, tmp_path):
    (first_on_path := tmp_path / "packages").mkdir()
    if request.param == "release 0.1.0":
        if not has_commit(FIRST_RELEASE):
            pytest.skip("This copy has no git history that reaches release 0.1.0.")
        unpack_release(FIRST_RELEASE, first_on_path)
        replace_own_distribution(first_on_path)
    elif request.param == "built-ins of the same names":
        replace_own_distribution(first_on_path, DEVICES, OUTPUTS)
    (tmp_path / "historian.toml").write_text(tomlkit.dumps(CONFIG))
    return Site(tmp_path, PYTHONPATH=os.pathsep.join(map(str, [first_on_path, PLUGIN])))


def batches(site, output):
    file = site.folder / OUTPUTS[output]["file"]
    return parse(file.read_text().rpartition("\n")[0]) if file.exists() else []


def test_the_plugin_collects_and_sends_with_its_own_options(site):
    site.run("check")
    simulators = [RegisterSimulator(address) for address in (1, 2, 3)]
    for simulator in simulators:
        simulator.put(Register(0), 42)
    expected = {(device, point, 42, "good") for device in DEVICES for point in POINTS}

    def samples(output):
        found = (tuple(sample) for batch in batches(site, output) for sample in batch["samples"])
        return {sample for sample in found if sample[1] != "total_delta"}

    with SimulatedLine(simulators, "tcp") as line, site.collecting(line.port) as wait_for:
        wait_for(lambda _: all(len(samples(output)) >= len(expected) for output in OUTPUTS))

    for name, options in DEVICES.items():
        received = json.loads((site.folder / f"device-{name}.json").read_text())
        assert received == {"options": options, "changed_attributes": []}
    for name, options in OUTPUTS.items():
        sent = batches(site, name)
        assert (sent[-1]["options"], sent[-1]["changed_attributes"]) == (options, [])
        assert samples(name) == expected
        events = {subject for batch in sent for subject in batch["events"]}
        assert "start" in events
        assert not any(subject.endswith("_high_high") for subject in events)


def test_the_plugin_gets_dashboards_of_its_own_measurement(site):
    with (site.folder / "historian.toml").open("a") as file:
        file.write('\n[outputs.influx]\ntype = "influxdb"\n')
    site.run("dashboards grafana")
    boards = "".join(file.read_text("utf-8") for file in site.folder.glob("grafana/**/*.json"))
    assert [name for name in DEVICES if f'FROM \\"{name}\\"' not in boards] == []
