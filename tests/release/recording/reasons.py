"""The reason codes of samples and gaps: those that the manual lists and the code still spells."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[3]
TABLES = {"sample": ("docs/alarms.md", "Reasons"), "gap": ("docs/history.md", "Gaps")}


def reason_names():
    spelt = _strings_in_the_source()
    for kind, (page, heading) in TABLES.items():
        section = (ROOT / page).read_text("utf-8").split(f"# {heading}\n")[1].split("\n#")[0]
        first_cells = " ".join(re.findall(r"(?m)^\| (`[^|]*)\|", section))
        for reason in re.findall(r"`(\w+)`", first_cells):
            assert reason in spelt, f"{page} lists the reason {reason}, which no code gives"
            yield f"reason of a {kind} {reason}"


def _strings_in_the_source():
    return {
        node.value
        for package in ("historian", "adapters")
        for file in (ROOT / package).rglob("*.py")
        for node in ast.walk(ast.parse(file.read_bytes()))
        if isinstance(node, ast.Constant)
    }
