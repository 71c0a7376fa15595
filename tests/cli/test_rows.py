import csv
import io
import json
import struct
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from historian.cli.rows import Format, print_rows
from historian.cli.table import tidy_number
from historian.cli.terminal import progress

KEYS = ("time", "device", "point", "value", "unit", "quality", "reason")
HOSTILE = '[bold]a\x1b[2J\x9b\r\u202e,"b"'


def float32(value):
    return struct.unpack("f", struct.pack("f", value))[0]


@pytest.mark.parametrize(
    ("value", "shown"),
    [
        (float32(12.3), "12.3"),
        (float32(-1234.56), "-1234.56"),
        (float32(1.5e-9), "1.5e-09"),
        (0.1 + 0.2, "0.3"),
        (float32(12.3) * 3.6, "44.280001"),
        (1234567.125, "1234567.125"),
        (4294967295 * 0.001, "4294967.295"),
        (2.0**53, "9007199254740992"),
        (0.00001, "0.00001"),
        (-0.0, "0"),
        (1e300, "1e+300"),
        (float("nan"), "nan"),
    ],
)
def test_table_hides_binary_noise(value, shown):
    assert tidy_number(value) == shown


@given(st.integers(0, 10**14), st.integers(0, 6))
def test_table_keeps_every_digit_of_a_total(count, decimals):
    assert float(tidy_number(count / 10**decimals)) == count / 10**decimals


@pytest.mark.parametrize(
    ("cell", "written"),
    [
        ("=1+1", "'=1+1"),
        (" @SUM(A1)", "' @SUM(A1)"),
        ("-2+3", "'-2+3"),
        ("+cmd", "'+cmd"),
        ("-5.5", "-5.5"),
        (-1e-7, "-1e-07"),
        (0.1 + 0.2, "0.30000000000000004"),
        ('a,"b"\nc', 'a,"b"\nc'),
        (None, ""),
    ],
)
def test_csv_holds_no_formula_and_spoils_no_number(capsys, cell, written):
    print_rows(["a", "b"], [(cell, 1)], Format.CSV)
    assert list(csv.reader(io.StringIO(capsys.readouterr().out)))[1] == [written, "1"]


@pytest.mark.parametrize("format", Format)
def test_text_cannot_steer_the_terminal(capsys, format):
    print_rows([HOSTILE], [(HOSTILE,)], format)
    out = capsys.readouterr().out
    assert "[bold]a" in out
    assert out.replace("\n", "").isprintable()


def test_json_keeps_text_exactly_and_has_no_nan(capsys):
    print_rows(["text", "value", "end"], [(HOSTILE, float("nan"), None)], Format.JSONL)
    assert json.loads(capsys.readouterr().out) == {"text": HOSTILE, "value": None, "end": None}


@pytest.mark.parametrize("format", Format)
def test_rows_are_printed_as_they_come(capsys, format):
    def rows():
        yield from ((number,) for number in range(2000))
        assert "1999" in capsys.readouterr().out
        yield (10**15,)

    assert print_rows(["n"], rows(), format)
    assert str(10**15) in capsys.readouterr().out


def samples():
    good = (0, "gas-export", "standard_volume_forward", 12345678.125, "m³", "good", "")
    return [good, good, good, (0, "gas-export", "flow", None, "m³/h", "bad", "timeout")]


def test_narrow_table_says_the_usual_once_and_the_exceptions_below(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    print_rows(KEYS, samples(), Format.TABLE)
    lines = capsys.readouterr().out.splitlines()
    assert lines[:2] + lines[-3:] == [
        "Unless noted, device: gas-export, quality: good",
        "time                           point                           value  unit",
        "1970-01-01T00:00:00.000+00:00  standard_volume_forward  12345678.125  m³",
        "1970-01-01T00:00:00.000+00:00  flow                                   m³/h",
        "    quality: bad  reason: timeout",
    ]


def test_long_text_is_wrapped_and_never_cut(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    words = [f"word{number}" for number in range(40)]
    print_rows(["time", "message"], [(0, " ".join(words))], Format.TABLE)
    out = capsys.readouterr().out
    assert out.split()[-40:] == words
    assert max(map(len, out.splitlines())) <= 80


def test_table_in_a_pipe_has_one_line_per_row(capsys):
    print_rows(KEYS, samples(), Format.TABLE)
    assert len(capsys.readouterr().out.splitlines()) == 2 + 4


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_only_on_a_terminal_and_leaves_the_data_alone(capsys, monkeypatch, terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setenv("TERM", "xterm")
    with progress("[red]a.csv", total=2) as advance:
        print("data")
        advance(2)
    out, err = capsys.readouterr()
    assert out == "data\n"
    assert ("[red]a.csv" in err and "100%" in err) == terminal
