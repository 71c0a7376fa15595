import csv
import io
import json
import struct
import sys
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from historian.cli.rows import Format, print_rows
from historian.cli.table import tidy_number
from historian.cli.terminal import note, progress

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
def test_csv_holds_no_formula_and_changes_no_number(capsys, cell, written):
    print_rows(["a", "b"], [(cell, 1)], Format.CSV)
    assert list(csv.reader(io.StringIO(capsys.readouterr().out)))[1] == [written, "1"]


@pytest.mark.parametrize("format", Format)
def test_text_cannot_control_the_terminal(capsys, format):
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


@pytest.fixture
def shown(capsys, monkeypatch):
    def shown(keys, rows, columns=80, **options):
        monkeypatch.setenv("COLUMNS", str(columns))
        print_rows(keys, rows, Format.TABLE, **options)
        out, err = capsys.readouterr()
        return [line for line in (out + err).splitlines() if not line.startswith("--")]

    return shown


def test_narrow_table_prints_usual_values_once_and_the_exceptions_below(shown):
    lines = shown(KEYS, samples(), 70)
    assert lines[:2] + lines[-3:] == [
        "Unless noted, device: gas-export, quality: good",
        "time (UTC)           point                           value  unit",
        "1970-01-01 00:00:00  standard_volume_forward  12345678.125  m³",
        "1970-01-01 00:00:00  flow                                   m³/h",
        "    quality: bad, reason: timeout",
    ]


def test_a_screen_has_the_offset_in_the_heading_and_beside_a_time_that_differs(shown):
    repeated = [(1_792_888_200_250,), (1_792_891_800_250,)]
    assert shown(["time"], repeated, zone=ZoneInfo("Europe/Berlin"), milliseconds=True) == [
        "time (+02:00)",
        "2026-10-25 02:30:00.250",
        "2026-10-25 02:30:00.250+01:00",
    ]


def test_prose_wraps_beside_its_row_or_else_below(shown):
    rows = [("water", "It has been silent for a minute, so check the wires.")]
    assert shown(["name", "detail"], rows, 40) == [
        "name   detail",
        "water  It has been silent for a minute,",
        "       so check the wires.",
    ]
    assert shown(["name", "detail"], rows, 34)[1:] == [
        "water",
        "    detail: It has been silent for",
        "    a minute, so check the wires.",
    ]


def test_only_a_spare_column_is_left_out_and_that_is_said(shown):
    rows = [("a", 1234567, 1), *[("b", 7654321, None)] * 3]
    assert shown(["name", "opening", "estimated"], rows, 20, spare=["opening"]) == [
        "name  estimated",
        "a             1",
        *["b"] * 3,
        "A wider window, or a pipe, also shows opening.",
    ]


def test_a_message_on_a_terminal_breaks_between_words_but_a_command_stays_whole(
    capsys, monkeypatch
):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", "20")
    note("Give it another --parity-bit, then:\n  historian check -c plant.toml")
    assert capsys.readouterr().err.splitlines() == [
        "Give it another",
        "  --parity-bit,",
        "  then:",
        "  historian check -c plant.toml",
    ]


def test_long_text_is_wrapped_and_never_cut(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    words = [f"word{number}" for number in range(40)]
    print_rows(["time", "message"], [(0, " ".join(words))], Format.TABLE)
    out = capsys.readouterr().out
    assert out.split()[-40:] == words
    assert max(map(len, out.splitlines())) <= 80


@pytest.mark.parametrize("columns", [5, 20, 40, 80])
def test_no_width_cuts_or_splits_a_number(shown, columns):
    rows = [("流量計", 123456789012.125, -4294967295, HOSTILE + " :smile: is too high")] * 2
    words = " ".join(shown(["name", "a", "b", "message"], rows, columns)).replace(",", " ").split()
    assert (words.count("123456789012.125"), words.count("-4294967295")) == (2, 2)
    assert ":smile:" in words
    assert all(word.isprintable() for word in words)
    assert any(word.startswith("[bold]a") for word in words)


def test_a_few_missing_values_do_not_move_their_column_out_first(shown):
    rows = [("a", None, "m³"), ("b", 1, "bar"), ("c", 2, "Pa"), ("d", 3, "kW")]
    assert shown(["name", "value", "unit"], rows, 12)[0] == "name  value"


def test_each_page_on_a_terminal_is_fitted_to_its_own_rows(shown):
    rows = [("a", 1, "good")] * 1000 + [("b", 10**15, "bad")]
    lines = shown(["name", "value", "quality"], rows, 24)
    assert lines[:2] == ["name  value  quality", "a         1  good"]
    assert lines[1001:] == ["name             value", "b     1000000000000000", "    quality: bad"]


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


@pytest.mark.parametrize(("count", "shown"), [(10, False), (30_000, True)])
def test_a_long_export_to_a_file_shows_progress(capsys, monkeypatch, count, shown):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    print_rows(["n"], ((number,) for number in range(count)), Format.CSV)
    out, err = capsys.readouterr()
    assert out.split()[1:] == [str(number) for number in range(count)]
    assert ("Writing rows" in err) == shown
