import io

import pytest
from werkzeug.security import check_password_hash

from historian.config.load import load_config
from tests.support.cli import historian

DEVICE = '[devices.lab]\nadapter = "manual"\n[devices.lab.points.ph]\n'


def piped(monkeypatch, data):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(data)))
    return historian("password")


def test_the_hash_can_be_pasted_into_the_configuration(monkeypatch, tmp_path):
    printed = piped(monkeypatch, "\ufeff grüße ${A}\r\n".encode()).out.strip()
    path = tmp_path / "historian.toml"
    path.write_text(f'site = "s"\n{DEVICE}[web.users.anna]\npassword_hash = "{printed}"')
    assert check_password_hash(load_config(path).servers["web"].users["anna"].secret, " grüße ${A}")


@pytest.mark.parametrize(
    ("data", "cause"), [(b"\n", "empty"), (b"\xfc", "UTF-8"), (b"x" * 1001, "limit of 1000")]
)
def test_an_unusable_password_is_refused(monkeypatch, data, cause):
    result = piped(monkeypatch, data)
    assert (result.code, result.out, cause in result.err) == (2, "", True)
