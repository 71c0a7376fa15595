"""The example in docs/totals.md gives what the page says."""

import re
from pathlib import Path

from tests.support.cli import historian
from tests.support.configs import plant

PAGE = (Path(__file__).parents[2] / "docs" / "totals.md").read_text("utf-8")


def test_the_worked_example(tmp_path):
    example = PAGE.partition("## An example")[2].partition("\n## ")[0]
    keys = "\n".join(re.findall(r"`(\w+ = \d+)`", example))
    (config := tmp_path / "historian.toml").write_text(plant(point=f"counter = true\n{keys}"))
    readings = re.search(r"```text\n(.*)", example)[1].split()
    lines = (f"2026-03-01T{hour:02}:00,meter,flow,{each}\n" for hour, each in enumerate(readings))
    (file := tmp_path / "readings.csv").write_text("time,device,point,value\n" + "".join(lines))
    assert historian("import", file, "-c", config).code == 0
    [day] = historian("report", "meter", "flow", "--format", "jsonl", "-c", config).jsonl()
    names, _, figures = (re.findall(r"[\w-]+", row) for row in re.findall(r"(?m)^\|.*", example))
    assert [day[name] for name in names] == [float(each) for each in figures]
