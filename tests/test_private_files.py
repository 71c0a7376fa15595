"""What we create is closed to other users, and never locks the service's user out."""

import os
import stat
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from historian.model.batch import Changes
from historian.store import Reader, Store
from historian.testing import SimulatedLine
from tests.support.cli import historian
from tests.support.plant import collecting, device_table, meter, wait_for_more, write_config
from tests.support.store import noisy_polls

SERVICE, TECHNICIAN, GROUP = 61001, 61002, 61003
AS_ROOT = os.geteuid() == 0
WRITABLE = device_table("tank", more='allow_writes = ["ratio"]') + (
    "[devices.tank.points.ratio]\nregister = 5\nsetting = true"
)


@contextmanager
def umask(mask):
    before = os.umask(mask)
    try:
        yield
    finally:
        os.umask(before)


@contextmanager
def everything_made(folder):
    """Use each command that creates a file. Yields while the collector runs."""
    site = folder / "etc" / "site"
    assert historian("init", "-c", site / "historian.toml").code == 0
    with SimulatedLine([meter(1, {0: 1, 5: 1})], "tcp") as line:
        config = write_config(site, line.port, WRITABLE)
        assert historian("write", "tank", "ratio", "2", "-c", config).code == 0
        assert historian("backup", folder / "copy.db", "-c", config).code == 0
        assert historian("settings", "tank", "--save", folder / "s.toml", "-c", config).code == 0
        with (site / "data" / "history.db").open("r+b") as file:
            file.write(bytes(100))
        assert historian("events", "-c", config).code == 1
        with collecting(config):
            wait_for_more(site, "tank")
            made = {path: path.lstat() for path in folder.rglob("*")}
            names = {path.name.partition("-2")[0] for path in made}
            assert names >= {"lock", "history.db-wal", "control.sock", "damaged", "copy.db"}
            yield made


@pytest.mark.parametrize("mask", [0o000, 0o022, 0o077])
def test_nothing_is_open_to_other_users_whatever_the_umask(tmp_path, mask):
    with umask(mask), everything_made(tmp_path) as made:
        assert [path for path, status in made.items() if status.st_mode & stat.S_IRWXO] == []


def test_everything_belongs_to_the_owner_of_the_folder_even_if_root_made_it(tmp_path):
    if AS_ROOT:
        os.chown(tmp_path, SERVICE, GROUP)
    wanted = tmp_path.stat()
    with everything_made(tmp_path) as made:
        owners = {(status.st_uid, status.st_gid) for status in made.values()}
    assert owners == {(wanted.st_uid, wanted.st_gid)}


@contextmanager
def acting_as(uid):
    """A user whose own group comes first, and who is also in GROUP. Only root can pretend."""
    if not AS_ROOT:
        yield
        return
    groups = os.getgroups()
    os.setgroups([GROUP])
    os.setegid(uid)
    os.seteuid(uid)
    try:
        yield
    finally:
        os.seteuid(0)
        os.setegid(0)
        os.setgroups(groups)


def test_a_member_of_the_group_who_reads_a_stopped_store_does_not_lock_its_owner_out():
    with tempfile.TemporaryDirectory() as name, umask(0o022):  # Others cannot enter tmp_path.
        folder = Path(name)
        folder.chmod(0o770)
        if AS_ROOT:
            os.chown(folder, SERVICE, GROUP)
        with Store(folder) as store:
            store.commit(Changes(noisy_polls(1)))
        with acting_as(TECHNICIAN), Reader(folder) as reader:
            assert len(list(reader.polls())) == 1
        rights = {(path.stat().st_gid, path.stat().st_mode & 0o777) for path in folder.iterdir()}
        assert rights == {(folder.stat().st_gid, 0o660)}
        with acting_as(SERVICE), Store(folder) as store:
            store.commit(Changes(noisy_polls(2)[1:]))
