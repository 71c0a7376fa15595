"""The real collector sends a scheduled statement to aiosmtpd, through an outage and a restart."""

from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from io import BytesIO

import openpyxl
import pytest
from pypdf import PdfReader

from tests.support.cli import start_historian
from tests.support.entering import enter
from tests.support.importing import run
from tests.support.mail import MailServer
from tests.support.plant import events
from tests.support.statement_job import configure
from tests.support.waiting import wait_until

KEYS = """\
every = "month"
formats = ["pdf", "xlsx", "csv"]
folder = "out"
send_to = "office"
[outputs.office]
to = "billing@example.com"
kinds = []
"""


@contextmanager
def collector(config):
    # The path is relative, and the attachments are found all the same.
    with start_historian("run", "-c", config.path.name, cwd=config.path.parent) as process:
        yield
        process.terminate()
        assert process.wait(30) == 0


@pytest.mark.slow
def test_each_document_arrives_once_with_files_that_open(tmp_path):
    this = (datetime.now(UTC) - timedelta(hours=2)).date().replace(day=1)
    month = f"{this - timedelta(days=1):%Y-%m}"
    with MailServer(tmp_path) as server:
        config = configure(tmp_path, KEYS + server.toml())
        assert "sent through office." in " ".join(run(config, "check").out.split())
        enter(config, "well", "100", month)
        enter(config, "well", "887", str(this))
        server.stop()
        with collector(config):
            wait_until(lambda: events(tmp_path, "statement"), "the statement", 100)
        (tmp_path / "out" / f"water_{month}.csv").unlink()
        server.start()
        with collector(config):
            wait_until(lambda: server.mails, "the first message")
            assert run(config, "close", month).code == 0
            wait_until(lambda: server.mails[1:], "the sealed statement", 100)

    first, sealed = server.mails
    assert list(first.attachments) == [f"water_{month}.pdf", f"water_{month}.xlsx"]
    assert first.body.startswith(f"The file water_{month}.csv is not attached")
    assert month in first.subject
    pdf, workbook = map(BytesIO, first.attachments.values())
    assert "787" in PdfReader(pdf).pages[0].extract_text()
    assert 787 in list(openpyxl.load_workbook(workbook)["Figures"].values)[-1]
    written = (tmp_path / "out").glob("*_sealed.*")
    assert sealed.attachments == {path.name: path.read_bytes() for path in written}
    assert len(sealed.attachments) == 3
