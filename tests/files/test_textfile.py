import pytest

from historian.files import textfile
from historian.files.textfile import (
    choose_encoding,
    decode_text,
    read_lines,
    read_sample,
    read_text,
)
from historian.model.errors import UsageError

TEXT = 'unit = "m³/h"\nlabel = "Kühlung – 5 €"\n'


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_a_file_reads_the_same_however_it_was_saved(encoding, ending):
    assert decode_text(TEXT.replace("\n", ending).encode(encoding), "f") == TEXT


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "form", ["{}", 'site = "{}"\n', '# {}\nadapter = "de90"\n', "Address\tName\n0\t{}\n"]
)
def test_a_short_file_is_never_read_as_other_text(form, encoding):
    words = "V|m³|Nm³|°C|µS/cm|€|ÄÖÜ|Größe|débit d'été|«eau»|cœur|±½|coding: cp1251 é|=$%&+/"
    for word in words.split("|"):
        for text in (form.format(word), form.format(word) + " "):
            assert decode_text(text.encode(encoding), "f") == text


def lines_of(path):
    encoding = choose_encoding(read_sample(path), "f", None, lambda message: None)
    return list(read_lines(path, encoding, lambda size: None))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-32", "cp1252"])
def test_a_large_file_reads_the_same_wherever_its_sample_ends(tmp_path, monkeypatch, encoding):
    monkeypatch.setattr(textfile, "_BLOCK_BYTES", 32)
    for padding in range(100):
        lines = ["x" * padding + "\n", *["Kühlung,5 €,m³/h\n"] * 9]
        (tmp_path / "f").write_bytes("".join(lines).encode(encoding))
        assert lines_of(tmp_path / "f") == lines


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_a_large_file_in_utf_16_needs_no_byte_order_mark(tmp_path, encoding):
    lines = ["time,flow\n", *["2026-01-01 00:00,12.5\n"] * 30_000]
    (tmp_path / "f").write_bytes("".join(lines).encode(encoding))
    assert lines_of(tmp_path / "f") == lines


def test_a_late_character_that_does_not_decode_is_an_error_with_its_line(tmp_path):
    (tmp_path / "f").write_bytes("Kühlung,m³/h\n".encode() * 50_000 + "°C\n".encode("cp1252"))
    with pytest.raises(UsageError, match=r"line 50001 cannot be read as utf-8.*--encoding"):
        lines_of(tmp_path / "f")


@pytest.mark.parametrize(
    "data",
    [b"PK\x03\x04\x14\x00\x00\x00\x81", TEXT.encode("utf-16")[:-1], b"a = 1\n" * 9 + b"\0\0"],
)
def test_binary_and_damaged_files_are_refused(data):
    with pytest.raises(UsageError, match="list is not plain text"):
        decode_text(data, "list")


def test_the_size_limit_is_exact(tmp_path):
    (tmp_path / "f").write_text("x" * 1000)
    assert len(read_text(tmp_path / "f", 1000)) == 1000
    with pytest.raises(UsageError, match="limit of 999 B"):
        read_text(tmp_path / "f", 999)


def test_a_folder_is_refused(tmp_path):
    with pytest.raises(UsageError, match="cannot read"):
        read_text(tmp_path, 10)
