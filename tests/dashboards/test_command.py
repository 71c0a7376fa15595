"""`historian dashboards`: what it writes for a configuration, and what it never writes."""

import json
import sys
from pathlib import Path

import pytest

from tests.support.cli import historian
from tests.support.configs import plant, plugin_installer
from tests.support.grafana import boards_in, panels_of, provisioning

OUTPUT = '[outputs.central]\ntype = "influxdb"\nurl = "http://127.0.0.1:8086"\n'
PLUGIN = """
class Plugin(Adapter):
    "A level sensor"
    sdk_version = 1
    dashboard = "own.json"
    points = (Point("level", Register(0), unit="m"),)
"""


def meter(name, address, unit):
    return (
        f'[devices.{name}]\nadapter = "modbus"\nbus = "line1"\naddress = {address}\n'
        f'[devices.{name}.points.flow]\nregister = 0\nunit = "{unit}"\n'
    )


@pytest.fixture
def write(tmp_path):
    def write(text, *options, code=0):
        (tmp_path / "plant.toml").write_text(text, encoding="utf-8")
        result = historian("dashboards", tmp_path / "out", "-c", tmp_path / "plant.toml", *options)
        assert (result.code, result.out) == (code, ""), result.err
        return result.err

    return write


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def source_in(folder):
    [source] = provisioning(folder / "datasources/historian.yaml")["datasources"]
    return source


def variables(board):
    return {variable["name"]: variable for variable in board["templating"]["list"]}


@pytest.mark.parametrize(
    ("keys", "user", "secure"),
    [
        ("", "", {}),
        ('username = "gf"\npassword = "hunter2"', "gf", {"password": "$INFLUX_PASSWORD"}),
        ('username = "gf"\npassword = "${UNSET}"', "gf", {"password": "$UNSET"}),
        ('org = "o"\ntoken = "hunter2"', "", {"httpHeaderValue1": "Token $INFLUX_TOKEN"}),
        ('token = "${SECRET}"', "", {"httpHeaderValue1": "Token $SECRET"}),
        ('token = "x${SECRET}"', "", {"httpHeaderValue1": "Token $INFLUX_TOKEN"}),
    ],
)
def test_secrets_are_named_and_never_written(write, out, monkeypatch, keys, user, secure):
    monkeypatch.setenv("SECRET", "hunter2")
    said = write(plant(point=OUTPUT + keys))
    source = source_in(out)
    assert (source["user"], source["secureJsonData"]) == (user, secure)
    assert ("httpHeaderName1" in source["jsonData"]) == ("token" in keys)
    assert "hunter2" not in said + "".join(file.read_text() for file in out.rglob("*.*"))


def test_password_in_the_address_stays_out_too(write, out, monkeypatch):
    monkeypatch.setenv("WHERE", "http://gf:hunter2@127.0.0.1:8086")
    write(plant(point='[outputs.a]\ntype = "influxdb"\nurl = "${WHERE}"'))
    source = source_in(out)
    assert (source["url"], source["user"]) == ("http://127.0.0.1:8086", "gf")
    assert "hunter2" not in json.dumps(source)


def test_options_choose_the_output_its_address_and_the_path(write, out):
    second = '[outputs.second]\ntype = "influxdb"\nbucket = "a$b"'
    options = ("--output", "second", "--influx", "http://influxdb:8086", "--seen-as", "/srv/gf")
    write(plant(point=OUTPUT + second), *options)
    source = source_in(out)
    assert (source["url"], source["jsonData"]["dbName"]) == ("http://influxdb:8086", "a$$b")
    [provider] = provisioning(out / "dashboards/historian.yaml")["providers"]
    assert provider["options"]["path"] == "/srv/gf/dashboards/historian"


def test_of_a_certificate_file_only_the_certificates_are_copied(write, out, tmp_path):
    certificate = "-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----"
    (tmp_path / "ca.pem").write_text(certificate.replace("CERTIFICATE", "KEY") + certificate)
    write(plant(point=OUTPUT + 'ca_file = "ca.pem"'))
    assert source_in(out)["secureJsonData"] == {"tlsCACert": certificate}


@pytest.mark.parametrize(
    ("keys", "options", "told"),
    [
        ("", ("--output", "centrl"), 'did you mean "central"'),
        ("", ("--influx", "influxdb"), "--influx"),
        ('bucket = "${UNSET}"', (), "UNSET is not set"),
        ('tokn = "hunter2"', (), "tokn"),
    ],
)
def test_mistake_is_named_and_nothing_is_written(write, out, keys, options, told):
    said = write(plant(point=OUTPUT + keys), *options, code=2)
    assert told in said
    assert "hunter2" not in said
    assert not out.exists()


def test_folder_that_cannot_be_written_is_named(write, out):
    out.write_text("a file")
    assert str(out) in write(plant(), code=1)


def test_devices_share_a_dashboard_only_if_their_units_agree(write, out):
    write(plant(point='unit = "m3/h"\n' + meter("twin", 2, "m³/h") + meter("other", 3, "kg/h")))
    boards = boards_in(out)
    for name, devices, unit in (("meter", "meter,twin", "m³/h"), ("other", "other", "kg/h")):
        assert variables(boards[name])["device"]["query"] == devices
        flows = [panel for panel in panels_of(boards[name]) if panel["title"] == "Flow"]
        assert {panel["fieldConfig"]["defaults"]["unit"] for panel in flows} == {f"suffix:{unit}"}
    [twin] = [panel for panel in panels_of(boards["overview"]) if panel["title"] == "twin"]
    [link] = twin["fieldConfig"]["defaults"]["links"]
    assert link["url"] == f"/d/{boards['meter']['uid']}?var-site=$site&var-device=twin"


def test_long_or_clashing_names_get_uids_of_their_own(write, out):
    names = ("overview", "Meter", "m" * 63 + "a", "m" * 63 + "b")
    write(plant(point="".join(meter(name, 2 + n, f"u{n}") for n, name in enumerate(names))))
    uids = [json.loads(file.read_text())["uid"] for file in out.rglob("*.json")]
    assert len(set(uids)) == 4 + 1 + len(names)
    assert max(map(len, uids)) <= 40


def test_labels_units_and_descriptions_stay_text(write, out):
    text = "'\\\"/; $site $${device} [[site]] <b>x</b> ![](a)\\n"
    point = f'unit = "{text[:12]}"\ndescription = "{text}"'
    write(plant(device=f'label = "{text[:-2]}"', point=point))
    for name in ("meter", "overview"):
        board = boards_in(out)[name]
        panels = panels_of(board)
        read = board["title"] + "".join(p["title"] + p["description"] for p in panels)
        read += "".join(p["fieldConfig"]["defaults"].get("unit", "") for p in panels)
        assert [each for each in ("$site", "${", "[[") if each in read] == []
        assert "$site ${device} [[site]] <b>" in read.replace("\N{WORD JOINER}", "")
        assert any(r"\<b\>x\</b\> !\[\](a)" in panel["description"] for panel in panels)
        assert [t for panel in panels for t in panel["targets"] if ";" in t["query"]] == []


def test_a_new_run_removes_only_this_sites_stale_dashboards(write, out):
    write(plant().replace('"plant"', '"south"'))
    write(plant(point=meter("gone", 2, "kg/h")))
    mine = out / "dashboards/historian/plant/mine.json"
    mine.write_text('{"uid": "mine"}')
    assert "gone" in boards_in(out, "plant")
    write(plant())
    assert "gone" not in boards_in(out, "plant")
    assert mine.exists()
    assert "meter" in boards_in(out, "south")


@pytest.fixture
def own_file(tmp_path):
    with plugin_installer(tmp_path) as install:
        module = install("level", PLUGIN)
        yield Path(sys.path[-1], module).with_name("own.json")


LEVEL = plant().replace('"modbus"', '"level"').partition("[devices.meter.points")[0]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_plugins_own_dashboard_is_tied_to_the_site(write, out, own_file, encoding):
    panel = {"type": "gauge", "title": "Füllung", "datasource": {"type": "influxdb", "uid": "abc"}}
    theirs = [{"name": "device", "query": "mine"}, {"name": "height"}]
    own = {"id": 7, "uid": "theirs", "panels": [panel], "templating": {"list": theirs}}
    own_file.write_text(json.dumps(own, ensure_ascii=False), encoding=encoding)
    write(LEVEL)
    board = boards_in(out)["meter"]
    assert board["panels"] == [panel | {"datasource": {"type": "influxdb", "uid": "${datasource}"}}]
    assert list(variables(board)) == ["datasource", "site", "device", "height"]
    assert variables(board)["device"]["query"] == "meter"
    assert "id" not in board


@pytest.mark.parametrize("text", [None, "{", "[]", '{"panels": 1}', "[" * 10**5], ids=range(5))
def test_plugin_with_a_broken_dashboard_gets_one_from_its_points(write, out, own_file, text):
    if text is not None:
        own_file.write_text(text)
    assert "own.json" in write(LEVEL)
    assert "Level" in [panel["title"] for panel in panels_of(boards_in(out)["meter"])]
