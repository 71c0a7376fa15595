"""Runs cases by polling and by import, and checks the results."""

import tempfile
import traceback
from pathlib import Path

from tests.world.checks import Verdict, check_case
from tests.world.feeding import by_import, by_polling, can_be_imported
from tests.world.meters import make_case

WAYS = ("polling", "import")
CRASHED = "raised an error"


def run_cases(seeds):
    """Return the seed, the way (polling or import) and the verdict of each run."""
    cases = [make_case(seed) for seed in seeds]
    return [
        (case.seed, way, _verdict(case, result))
        for way in WAYS
        for case, result in results(cases, way)
    ]


def results(cases, way):
    """Return each case that can run this way, with its result or the text of its error."""
    if way == "polling":
        return [(case, _attempt(by_polling, case)) for case in cases]
    cases = [case for case in cases if can_be_imported(case)]
    found = _attempt(by_import, cases) if cases else []
    if not isinstance(found, str):
        return list(zip(cases, found, strict=True))
    if len(cases) == 1:
        return [(cases[0], found)]
    alone = [each for case in cases for each in results([case], way)]
    # An error that no single case causes is assigned to the first case.
    return alone if any(isinstance(r, str) for _, r in alone) else [(cases[0], found), *alone[1:]]


def _attempt(feed, what):
    with tempfile.TemporaryDirectory(prefix="world-") as folder:
        try:
            return feed(what, Path(folder))
        except Exception:
            return traceback.format_exc()


def _verdict(case, result):
    if isinstance(result, str):
        return Verdict(CRASHED, {"error": result.strip().splitlines()[-1]})
    return check_case(case, result)
