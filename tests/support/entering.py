"""A site with manual points, and commands to enter their values."""

from historian.config.load import load_config
from historian.store import Reader
from tests.support.importing import run

LAB = """
site = "plant"
{more}
[devices.lab]
adapter = "manual"
points.heat = {{ unit = "kWh/m3", holds = "1d", valid = [9, 13] }}
points.level = {{ unit = "m" }}
points.valve = {{ states = {{ 0 = "closed", 1 = "half open" }} }}
points.well = {{ unit = "m3", counter = true{well} }}
"""


def lab(folder, well="", more=""):
    folder.mkdir(exist_ok=True)
    path = folder / "historian.toml"
    path.write_text(LAB.format(well=well and f", {well}", more=more))
    return load_config(path)


def enter(config, point, value, at=None, *more, device="lab"):
    """Enter a value, and return what the command said."""
    result = run(config, "enter", device, point, value, *(["--at", at] if at else []), *more)
    assert result.code == 0, result.err
    return result.err


def rows(config, *command):
    result = run(config, *command, "--format", "jsonl")
    assert result.code == 0, result.err
    return result.jsonl()


def stored(config, point, device="lab"):
    with Reader(config.storage.path) as reader:
        return [(each.time_ms, each.value) for each in reader.samples(device, [point])]


def revisions(config):
    with Reader(config.storage.path) as reader:
        return [each[2:5] for each in reader.revisions(0).values()]
