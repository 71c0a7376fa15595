import re
import subprocess
import sys

import pytest

from historian import __version__
from historian.cli.commands import COMMANDS
from historian.model.errors import Failure, UsageError
from tests.support.cli import historian, run_historian
from tests.support.commands import commands, parse

LISTED = [command for group in COMMANDS.values() for command in group]


def test_version():
    assert run_historian("--version").out == f"historian {__version__}\n"


def test_help_gives_every_command_one_line_at_80_columns():
    result = historian("--help")
    assert historian().out == result.out
    assert max(map(len, result.out.splitlines())) <= 80
    for command in LISTED:
        assert re.search(f"(?m)^  {command.name} +{re.escape(command.summary)}$", result.out)


def test_help_imports_nothing_slow():
    command = [sys.executable, "-X", "importtime", "-m", "historian", "--help"]
    imported = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "historian.cli.app" in imported
    assert not re.findall(r"\| +(rich|pydantic|serial|sqlite3|influxdb_client)\b", imported)


@pytest.mark.parametrize("name", commands())
def test_every_command_has_an_example_that_parses(name):
    text = historian(*name.split(), "--help").out
    assert max(map(len, text.splitlines())) <= 80
    assert "{" not in text.partition("\n")[0]
    assert not re.search(r"(?m)^  [A-Z.\[\]]+ <", text), "An argument shows its Python type."
    examples = re.findall(f"historian {name}\\b.*", text.partition("Example")[2])
    assert examples, "End the docstring with an Example: paragraph."
    for example in examples:
        parse(example)


def test_a_wrong_choice_lists_the_right_ones_in_plain_words():
    result = historian("report", "gas", "volume", "--by", "week")
    assert result.code == 2
    assert "'--by': 'week' is not one of 'hour', 'day', 'month', 'year'" in result.err


@pytest.mark.parametrize(
    ("typed", "remedy"),
    [
        ("adjust gas volume --at now --note x --quantity 3,5", "with a decimal point"),
        ("simulate modbus --tcp any", "'--tcp': write a whole number"),
        ("-c plant.toml status", "historian COMMAND -c FILE"),
        ("demo --influx localhost:8086", "--influx: write an http://"),
    ],
)
def test_a_common_mistake_gets_advice(tmp_path, monkeypatch, typed, remedy):
    monkeypatch.chdir(tmp_path)
    result = historian(*typed.split())
    assert (result.code, remedy in result.err, list(tmp_path.iterdir())) == (2, True, [])


@pytest.mark.parametrize("closed", [">&-", "2>&-"])
def test_work_that_is_done_exits_0_with_a_closed_stream(tmp_path, closed):
    command = ["sh", "-c", f'"$0" -m historian init {closed}', sys.executable]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "")


def test_mistyped_command_gets_a_suggestion():
    result = historian("qeury")
    assert result.code == 2
    assert "Did you mean 'query'" in result.err


@pytest.mark.parametrize(
    ("error", "code", "says"),
    [
        (Failure("[red]no\x1b[2J\nreply"), 1, "Error: [red]no\\x1b[2J\nreply\n"),
        (UsageError("cannot read a; retry"), 2, "Error: Cannot read a; retry.\n"),
        (UsageError("air is off"), 2, "Error: air is off.\n"),
        (Failure('did you mean "a"?'), 1, 'Error: did you mean "a"?\n'),
        (PermissionError(13, "Not allowed", "a.csv"), 1, "Error: a.csv: Not allowed.\n"),
        (KeyboardInterrupt(), 130, ""),
    ],
)
def test_how_a_command_ends(monkeypatch, error, code, says):
    def query():
        raise error

    monkeypatch.setattr("historian.cli.history.query", query)
    result = historian("query")
    assert (result.code, result.out, result.err) == (code, "", says)


@pytest.mark.parametrize("module", ["typer", "historian.cli.history", "pydantic"])
@pytest.mark.parametrize("raised", ["raise", "raise RuntimeError"])
def test_ctrl_c_during_an_import_is_quiet(module, raised):
    script = f"""if True:
        import sys
        class Interrupter:
            def find_spec(self, name, *_):
                try:
                    if name == {module!r}:
                        raise KeyboardInterrupt
                except KeyboardInterrupt:
                    {raised}
        sys.meta_path.insert(0, Interrupter())
        from historian.cli import main
        main(["query"])"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (130, "")


def test_the_entry_point_imports_nothing_else_and_leaves_the_excepthook():
    script = """if True:
        import sys
        before, sys.argv[0] = set(sys.modules), "/usr/bin/historian"
        import historian.cli
        print(*sorted(set(sys.modules) - before), sys.excepthook is sys.__excepthook__)"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "historian historian.cli True\n"


def test_traceback_of_a_bug_shows_no_local_variable():
    script = (
        "from historian.cli import history, main\n"
        "def query():\n    token = 'hunter' + '2'\n    raise RuntimeError\n"
        "history.query = query\nmain(['query'])"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "RuntimeError" in done.stderr
    assert "hunter2" not in done.stderr
