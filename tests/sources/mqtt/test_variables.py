"""Commands in a shell that lacks the variables of the service."""

import pytest

from historian.config.load import parse_config
from tests.support.cli import historian

SITE = """site = "plant"
[devices.well]
adapter = "mqtt"
url = "${UNSET_BROKER}"
username = "${UNSET_USER}"
password = "${UNSET_PASSWORD}"
points.volume = { topic = "well", unit = "m3", counter = true }
[devices.lab]
adapter = "manual"
points.price.unit = "EUR/m3"
[devices.sums]
adapter = "calculated"
points.cost = { total = "well.volume * lab.price", unit = "EUR" }
"""


def run(folder, text, *arguments):
    (path := folder / "historian.toml").write_text(text)
    result = historian(*arguments, "-c", path)
    return result.code, " ".join(result.err.split())


def test_only_a_connection_needs_the_variables_of_the_broker(tmp_path):
    config = parse_config(SITE, tmp_path, storage_only=True)
    assert (config.broken_devices, list(config.calculations)) == ({}, [("sums", "cost")])
    code, error = run(tmp_path, SITE, "read", "well")
    assert (code, "UNSET_BROKER is not set" in error) == (1, True)


@pytest.mark.parametrize(
    ("arguments", "wanted"),
    [
        (["recalculate", "well", "--from=-1d"], (1, "well cannot be used")),
        (["recalculate", "sums", "--from=-1d"], (1, "sums.cost depends on a device")),
        (["enter", "lab", "price", "2"], (0, "will bring sums.cost up to date")),
    ],
)
def test_a_device_that_is_left_out_gives_no_silently_incomplete_result(tmp_path, arguments, wanted):
    code, error = run(tmp_path, SITE.replace('"well"', '"${UNSET_TOPIC}"'), *arguments)
    assert code == wanted[0]
    assert wanted[1] in error
