"""Bundles `page/` with Grafana's packages. The bundle is cached in `.peers/` until they change."""

import fcntl
import hashlib
import shutil
import subprocess
from pathlib import Path

from scripts import peers

NODE = "node-grafana-ui"
_HERE = Path(__file__).parent
_KEPT = 3
"""How many earlier bundles are kept, because an open browser may still read one."""


def bundled():
    """Return the folder of the bundle, and build it if necessary."""
    sources = sorted(path for path in _HERE.glob("page/**/*") if path.is_file())
    digest = hashlib.sha256(peers.PEERS[NODE][1].encode())
    for path in (_HERE / "build.cjs", *sources):
        digest.update(path.read_bytes())
    folder = peers.FOLDER / "drawing" / digest.hexdigest()[:16]
    with Path(__file__).open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # A second test process waits for the first.
        if not folder.exists():
            _build(folder)
    return folder


def _build(folder):
    for old in sorted(folder.parent.glob("*"), key=lambda path: -path.stat().st_mtime)[_KEPT:]:
        shutil.rmtree(old)
    draft = folder.with_suffix(".new")
    subprocess.run([NODE, _HERE / "build.cjs", draft], check=True)
    draft.rename(folder)
