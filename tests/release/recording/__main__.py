"""python -m tests.release.recording: write tests/release/<this version>/, anew.

Run it just before a release, and never again for that version.
"""

import shutil
import tempfile
from pathlib import Path

from historian import __version__
from tests.release.plant import HERE
from tests.release.recording.names import public_names
from tests.release.recording.store import record_store

with tempfile.TemporaryDirectory() as scratch:
    release, plant, site = folders = [Path(scratch, name) for name in ("release", "plant", "site")]
    for folder in folders:
        folder.mkdir()
    names = "".join(f"{name}\n" for name in sorted(public_names(plant)))
    (release / "names.txt").write_text(names, "utf-8")
    record_store(site, release)
    shutil.rmtree(HERE / __version__, ignore_errors=True)
    print(f"Wrote {shutil.copytree(release, HERE / __version__)}")
