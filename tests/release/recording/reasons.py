"""The reason codes of samples and gaps: those that the manual lists and the source still gives.

A string counts only where it becomes a reason. One that is compared with a reason, or that has the
same spelling for another purpose (the option "timeout"), does not count.
"""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[3]
TABLES = {"sample": ("docs/events.md", "Reasons"), "gap": ("docs/history.md", "Gaps")}
REASON_ARGUMENTS = {
    "Unreadable": 0, "Mark": 1, "mark": 2, "Gap": 2, "Interruption": 2, "_Segment": 3, "Sample": 6,
    "NoValue": 0, "Arrival": 2, "_bad": 1,
}  # fmt: skip
"""The functions and classes that take a reason, and the position of that argument."""


def reason_names():
    given = _reasons_in_the_source()
    for kind, (page, heading) in TABLES.items():
        section = (ROOT / page).read_text("utf-8").split(f"# {heading}\n")[1].split("\n#")[0]
        first_cells = " ".join(re.findall(r"(?m)^\| (`[^|]*)\|", section))
        for reason in re.findall(r"`(\w+)`", first_cells):
            assert reason in given[kind], (
                f"{page} lists the reason {reason}, but {Path(__file__).name} finds no code that "
                "gives it. If the code gives it in a new way, add that way to this file."
            )
            yield f"reason of a {kind} {reason}"


def _reasons_in_the_source():
    """Return the reasons by kind. A module that makes gaps gives only the reasons of gaps."""
    files = (*(ROOT / "historian").rglob("*.py"), *(ROOT / "adapters").rglob("*.py"))
    trees = {source: ast.parse(source) for source in (file.read_text("utf-8") for file in files)}
    importable = {name: value for tree in trees.values() for name, value in _constants(tree)}
    given = {kind: set() for kind in TABLES}
    for source, tree in trees.items():
        constants = importable | dict(_constants(tree))
        kind = "gap" if re.search(r"\b(Gap|Interruption)\(", source) else "sample"
        for expression in _reason_expressions(tree):
            given[kind].update(_values(expression, constants))
    return given


def _constants(tree):
    for statement in tree.body:
        match statement:
            case ast.Assign(targets=[ast.Name(id=name)]) | ast.AnnAssign(target=ast.Name(id=name)):
                if name.isupper():
                    yield name, statement.value


def _reason_expressions(tree):
    for node in ast.walk(tree):
        match node:
            case ast.Call(func=ast.Name(id=name) | ast.Attribute(attr=name), args=arguments):
                yield from arguments[REASON_ARGUMENTS.get(name, len(arguments)) :][:1]
            case ast.keyword(arg="reason") | ast.Assign(targets=[ast.Name(id="reason")]):
                yield node.value


def _values(expression, constants):
    """Yield the strings that an expression can evaluate to."""
    match expression:
        case ast.Constant(value=str(text)):
            yield text
            return
        case ast.Name(id=name) if name in constants:
            parts = [constants[name]]
        case ast.IfExp():
            parts = [expression.body, expression.orelse]
        case ast.BoolOp(values=parts) | ast.Dict(values=parts):
            pass
        case ast.DictComp(generators=[loop]):  # A table that is the reverse of another.
            table = constants.get(ast.unparse(loop.iter).removesuffix(".items()"))
            parts = getattr(table, "keys", [])
        case ast.Subscript(value=table):
            parts = [table]
        case ast.Call(func=ast.Attribute(value=table, attr="get"), args=[_, *default]):
            parts = [table, *default]
        case _:
            parts = []
    for part in parts:
        yield from _values(part, constants)
