"""The files in deploy/, as the programs that will read them see them."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from historian.config.load import load_config
from tests.support.cli import historian
from tests.support.peers import program

ROOT = Path(__file__).parents[2]
SECRETS = {"INFLUX_TOKEN": "t0", "INFLUX_ADMIN_PASSWORD": "p1", "GRAFANA_ADMIN_PASSWORD": "p2"}
STACKS = {"demo": ["compose.yaml"], "plant": ["compose.yaml", "compose.plant.yaml"]}
STACKS["serial"] = [*STACKS["plant"], "compose.serial.yaml"]


def compose(files, secrets):
    command = [program("docker-compose"), "--env-file", os.devnull]
    command += [*(word for file in files for word in ("-f", file)), "config", "--format", "json"]
    environment = {"PATH": os.environ["PATH"], **secrets}
    return subprocess.run(
        command, cwd=ROOT / "deploy", env=environment, capture_output=True, text=True
    )


@pytest.fixture(scope="module", params=STACKS)
def services(request):
    done = compose(STACKS[request.param], SECRETS)
    assert (done.returncode, done.stderr) == (0, "")
    return json.loads(done.stdout)["services"]


def mounts(service):
    return {volume["target"]: volume["source"] for volume in service["volumes"]}


@pytest.mark.parametrize("missing", SECRETS)
def test_stack_has_no_default_secret(missing):
    done = compose(STACKS["demo"], SECRETS | {missing: ""})
    assert done.returncode != 0
    assert missing in done.stderr


def test_stack_is_pinned_and_listens_on_loopback_only(services):
    for name in ("influxdb", "grafana"):
        assert re.search(r":\d+\.\d+\.\d+$", services[name]["image"])
        assert services[name]["healthcheck"]["test"]
    hosts = {port["host_ip"] for each in services.values() for port in each.get("ports", [])}
    assert hosts == {"127.0.0.1"}


def test_grafana_reads_what_is_written_for_the_collectors_configuration(services):
    collector, writer, grafana = (services[n] for n in ("historian", "dashboards", "grafana"))
    assert mounts(grafana)["/etc/grafana/provisioning"] == mounts(writer)[writer["command"][1]]
    assert mounts(collector).items() - {("/dev", "/dev")} <= mounts(writer).items()
    assert writer["environment"] == collector["environment"]
    config = Path(collector["environment"]["HISTORIAN_CONFIG"])
    assert any(config.is_relative_to(target) for target in mounts(collector))
    assert grafana["environment"]["INFLUX_TOKEN"] == SECRETS["INFLUX_TOKEN"]


def test_no_container_needs_a_serial_port_to_start(services):
    assert not any(each.get("devices") or each.get("privileged") for each in services.values())


def test_the_collector_alone_gets_the_serial_ports_as_they_come_and_go():
    done = compose(STACKS["serial"], SECRETS | {"SERIAL_GROUP": "986"})
    services = json.loads(done.stdout)["services"]
    collector = services["historian"]
    assert [name for name, each in services.items() if "/dev" in mounts(each)] == ["historian"]
    assert {"c 188:* rw", "c 166:* rw"} <= set(collector["device_cgroup_rules"])
    assert collector["group_add"] == ["986"]


def test_stack_uses_commands_and_options_that_exist(services):
    for name in ("historian", "dashboards"):
        command, *words = services[name]["command"]
        shown = historian(command, "--help")
        assert shown.code == 0
        assert [word for word in words if word[0] == "-" and word not in shown.out] == []


def test_example_plant_writes_to_the_stacks_volume_and_bucket(services, monkeypatch):
    monkeypatch.setenv("INFLUX_TOKEN", "t0")
    config = load_config(ROOT / "deploy/plant/example.toml")
    options, influxdb = config.outputs["influx"].options, services["influxdb"]["environment"]
    assert str(config.storage.path) in mounts(services["historian"])
    assert options.org == influxdb["DOCKER_INFLUXDB_INIT_ORG"]
    assert options.bucket == influxdb["DOCKER_INFLUXDB_INIT_BUCKET"]


def test_image_is_built_from_files_that_it_is_given_and_runs_without_root():
    text = (ROOT / "deploy/Dockerfile").read_text()
    given = (ROOT / "deploy/Dockerfile.dockerignore").read_text().split()
    copied = " ".join(re.findall(r"(?m)^COPY ([^-].*) \S+$", text)).split()
    assert "pyproject.toml" in copied
    assert [name for name in copied if f"!{name}" not in given or not (ROOT / name).exists()] == []
    assert int(re.findall(r"(?m)^USER (\d+)$", text)[-1]) > 0


@pytest.fixture
def unit(tmp_path):
    """With the command where this machine has it."""
    text = (ROOT / "deploy/historian.service").read_text()
    command = shutil.which("historian", path=Path(sys.executable).parent)
    (tmp_path / "historian").symlink_to(command)
    file = tmp_path / "historian.service"
    file.write_text(text.replace("/opt/historian/bin", str(tmp_path)))
    return file


def analyze(*arguments):
    done = subprocess.run([program("systemd-analyze"), *arguments], capture_output=True, text=True)
    return done.returncode, done.stdout + done.stderr


def test_systemd_accepts_the_unit_without_a_warning(unit):
    code, said = analyze("verify", unit)
    assert (code, [line for line in said.splitlines() if "historian" in line]) == (0, [])


def test_the_unit_allows_every_call_that_asks_about_the_clock_on_any_architecture(unit):
    calls = set(re.findall(r"\w*adjtime\w*", analyze("syscall-filter", "@clock")[1]))
    assert "clock_adjtime64" in calls
    assert calls <= set(re.search(r"(?m)^SystemCallFilter=(.*)", unit.read_text())[1].split())


def test_systemd_rates_the_unit_as_hardened(unit):
    code, said = analyze("security", "--offline=true", "--threshold=25", unit)
    assert code == 0, said
