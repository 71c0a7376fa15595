"""Runs cases both ways and judges them."""

import tempfile
import traceback
from pathlib import Path

from tests.world.checks import Verdict, judge
from tests.world.feeding import by_import, by_polling, can_be_imported
from tests.world.meters import make_case

WAYS = ("polling", "import")
CRASHED = "raised an error"


def run_cases(seeds):
    """The seed, the way and the verdict of each run."""
    cases = [make_case(seed) for seed in seeds]
    return [
        (case.seed, way, _verdict(case, result))
        for way in WAYS
        for case, result in results(cases, way)
    ]


def results(cases, way):
    """Each case that can go this way, with its result or with the text of its error."""
    if way == "polling":
        return [(case, _attempt(by_polling, case)) for case in cases]
    cases = [case for case in cases if can_be_imported(case)]
    found = _attempt(by_import, cases) if cases else []
    if not isinstance(found, str):
        return list(zip(cases, found, strict=True))
    if len(cases) == 1:
        return [(cases[0], found)]
    alone = [each for case in cases for each in results([case], way)]
    # An error that no case causes alone is laid to the first.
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
    return judge(case, result)
