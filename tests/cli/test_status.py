"""`status` while the collector is stopped."""

from historian.model.batch import Changes
from historian.model.states import CURSOR
from historian.store import Reader, Store
from tests.support.cli import historian
from tests.support.plant import device_table, write_config
from tests.support.records import poll


def test_each_configured_output_has_its_backlog_even_if_it_never_sent(tmp_path):
    with Store(tmp_path / "data") as store, Reader(tmp_path / "data") as reader:
        store.commit(Changes([poll(0), poll(1)]))
        _, end = reader.pending(None, 1000)
        store.commit(Changes(states={CURSOR.key("sent"): end, CURSOR.key("removed"): end}))
    output = '[outputs.%s]\ntype = "influxdb"\ntoken = "${NOT_IN_THIS_SHELL}"'
    path = write_config(
        tmp_path, "/dev/ttyS9", device_table("tank"), output % "sent", output % "never"
    )
    rows = historian("status", "-c", path, "--format", "jsonl").jsonl()
    assert [(row["name"], row["backlog"]) for row in rows[1:]] == [("sent", 0), ("never", 6)]
