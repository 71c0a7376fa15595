"""The configuration of statements, and its checks against the devices."""

from pathlib import Path

import pytest

from historian.config.model import ColumnConfig
from tests.support.configs import parsed, plugin_installer, refusal

SITE = """\
site = "s"
[buses.line1]
port = "/dev/ttyS9"
[devices.plc]
adapter = "modbus"
bus = "line1"
address = 1
points.factor = { register = 1, setting = true }
points.flow = { register = 2 }
points.ph = { register = 3, low = 0 }
points.volume = { register = 4, counter = true }
[devices.lab-1]
adapter = "manual"
enabled = false
points.well = { counter = true }
[statements.customer]
"""
LINE = SITE.count("\n") + 1
VOLUME = 'columns = ["plc.volume"]\n'


def test_defaults():
    config = parsed(SITE + VOLUME)
    statement = config.statements["customer"]
    assert (statement.title, statement.by, statement.every) == ("customer", "day", None)
    assert (statement.folder, statement.formats) == (Path("/plant/data/statements"), ("pdf",))
    assert not config.warnings


def test_the_folder_is_relative_to_the_configuration():
    keys = 'every = "week"\nfolder = "out"\nformats = ["csv", "xlsx", "csv"]'
    statement = parsed(SITE + VOLUME + keys).statements["customer"]
    assert (statement.folder, statement.formats) == (Path("/plant/out"), ("csv", "xlsx"))


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("plc.volume", ("plc", "volume", None)),
        ("last(plc.volume)", ("plc", "volume", "last")),
        ("outside( plc.ph )", ("plc", "ph", "outside")),
        ("lab-1.well", ("lab-1", "well", None)),
        ("`lab-1`.`well`", ("lab-1", "well", None)),
        ("max(`lab-1.well`)", ("lab-1", "well", "max")),
    ],
)
def test_a_column_keeps_its_text(text, parts):
    (column,) = parsed(f'{SITE}columns = ["{text}"]').statements["customer"].columns
    assert column == ColumnConfig(text, *parts)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ('"plc.volme"', 'plc has no point "volme"; did you mean "volume"?'),
        ('"mean(pcl.flow)"', 'there is no device "pcl"'),
        ('"plc.flow"', 'is not a counter; write an aggregate, such as "mean(plc.flow)"'),
        ('"outside(plc.flow)"', "has no limits; set high or low under [devices.plc.points.flow]"),
        ('"`plc`.volume"', "is already a column"),
        ('"avg(plc.flow)"', 'did you mean "mean"?'),
        ('"sum(plc.volume)"', 'write only its name: "plc.volume"'),
        ('"sum(plc.volume_delta)"', 'write only its name: "plc.volume"'),
        ('"last(plc.factor)"', "is a setting, and has no samples; use a point"),
        ('"plc.volume * 2"', "add a calculated point"),
        ('"volume"', 'write a counter like "meter.volume"'),
        ("3", "must be text"),
    ],
)
def test_a_wrong_column_is_named(column, message):
    (found,) = refusal(f'{SITE}columns = ["plc.volume", {column}]').splitlines()
    assert found.startswith(f"historian.toml:{LINE}: statements.customer.columns[1]: ")
    assert message in found


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("", "customer.columns: missing"),
        ("columns = []", "customer.columns: write a list"),
        (f"columns = {['plc.volume'] * 201}", "over the limit of 200 columns"),
        (VOLUME + 'by = "month"\nevery = "week"', "customer.by: a row of one month is longer"),
        (VOLUME + 'every = "1d"', 'customer.every: must be "day", "week" or "month"'),
        (VOLUME + "formats = []", "customer.formats: write at least one"),
        (VOLUME + 'formats = ["xls"]', 'did you mean "xlsx"?'),
        (VOLUME + 'send_to = "office"', 'send_to: there is no e-mail output "office"; add one'),
        (VOLUME + '[statements."../up"]\n' + VOLUME, 'statements."../up": a name is a letter'),
        (VOLUME + "[statements.Customer]\n" + VOLUME, "only in capital letters"),
    ],
    ids=lambda text: text[-30:],
)
def test_a_wrong_key_is_named(keys, message):
    assert message in refusal(SITE + keys)


def test_keys_without_effect_and_disabled_devices_are_warnings():
    config = parsed(SITE + 'columns = ["lab-1.well"]\nfolder = "out"\nformats = "csv"')
    assert [each.split(", ")[0] for each in config.warnings] == [
        "statements.customer.folder: has no effect",
        "statements.customer.formats: has no effect",
        "statements.customer: uses the device lab-1",
    ]


def test_a_broken_plugin_is_no_mistake_in_a_statement(tmp_path):
    keys = 'columns = ["odd.total"]\n[devices.odd]\nadapter = "odd"\nbus = "line1"\naddress = 2'
    with plugin_installer(tmp_path) as install:
        install("odd", "raise ImportError('broken')")
        config = parsed(SITE + keys)
    assert "odd" in config.broken_devices
    assert config.statements["customer"].columns[0].device == "odd"


def test_commands_that_only_read_need_no_variables_of_the_service():
    text = (SITE + VOLUME + 'every = "day"\nfolder = "${UNSET_SHARE}"').replace(
        "/dev/ttyS9", "${UNSET_PORT}"
    )
    assert parsed(text, storage_only=True).statements["customer"].columns
    assert "UNSET_SHARE is not set" in refusal(text)


OUTPUTS = """
[outputs.hook]
type = "webhook"
url = "http://127.0.0.1:9/"
[outputs.office]
type = "email"
server = "smtp://127.0.0.1:9"
from = "north@example.com"
to = "office@example.com"
"""
DAILY = SITE + VOLUME + 'every = "day"\n'


@pytest.mark.parametrize("typed", ['"office"', '["office", "office"]'])
def test_a_statement_names_its_outputs(typed):
    text = f"{DAILY}send_to = {typed}{OUTPUTS}kinds = []"
    for config in (parsed(text), parsed(text, storage_only=True)):
        assert config.statements["customer"].send_to == ("office",)
        assert not config.warnings


@pytest.mark.parametrize(
    ("name", "remedy"),
    [("ofice", 'did you mean "office"'), ("hook", "office"), ("a@example.com", "write the NAME")],
)
def test_send_to_takes_only_email_outputs(name, remedy):
    found = refusal(f'{DAILY}send_to = "{name}"{OUTPUTS}')
    cause = f'{LINE + 2}: statements.customer.send_to: there is no e-mail output "{name}"; '
    assert remedy in found.partition(cause)[2]


def test_send_to_without_effect_is_a_warning():
    (found,) = parsed(f'{SITE}{VOLUME}send_to = "office"{OUTPUTS}').warnings
    assert found.startswith("statements.customer.send_to: has no effect")
    (found,) = parsed(f'{DAILY}send_to = "office"{OUTPUTS}enabled = false').warnings
    assert found.startswith("statements.customer.send_to: the output office is disabled")


def test_an_output_that_would_send_nothing_is_an_error():
    for statement in (DAILY, f'{SITE}{VOLUME}send_to = "office"'):
        assert "outputs.office.kinds: is empty" in refusal(f"{statement}{OUTPUTS}kinds = []")
    assert parsed(f'{DAILY}{OUTPUTS}kinds = []\ndaily = "00:00"').outputs["office"]


@pytest.mark.parametrize(("statement", "output"), [("by = 1", ""), ("", "ca_file = 1")])
def test_a_mistake_in_a_statement_or_its_output_is_reported_once(statement, output):
    text = f'{DAILY}send_to = "office"\n{statement}{OUTPUTS}kinds = []\n{output}'
    assert len(refusal(text).splitlines()) == 1
