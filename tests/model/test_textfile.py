import codecs

import pytest

from historian.model.errors import UsageError
from historian.model.textfile import decode_text, read_text

TEXT = 'unit = "m³/h"\nlabel = "Kühlung – 5 €"\n'


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_a_file_reads_the_same_however_it_was_saved(encoding, ending):
    assert decode_text(TEXT.replace("\n", ending).encode(encoding), "f") == TEXT


def test_lines_added_by_another_editor_do_not_garble_the_rest():
    data = codecs.BOM_UTF8 + "m³\n".encode() + "°C\n".encode("cp1252")
    assert decode_text(data, "f") == "m³\n°C\n"


@pytest.mark.parametrize("data", [b"PK\x03\x04\x14\x00\x00\x00\x81", TEXT.encode("utf-16")[:-1]])
def test_what_is_not_text_is_refused(data):
    with pytest.raises(UsageError, match="list is not plain text"):
        decode_text(data, "list")


def test_the_size_limit_is_exact(tmp_path):
    (tmp_path / "f").write_text("x" * 1000)
    assert len(read_text(tmp_path / "f", 1000)) == 1000
    with pytest.raises(UsageError, match="limit of 999 B"):
        read_text(tmp_path / "f", 999)


def test_a_folder_is_a_message(tmp_path):
    with pytest.raises(UsageError, match="cannot read"):
        read_text(tmp_path, 10)
