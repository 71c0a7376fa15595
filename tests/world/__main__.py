"""Bills simulated meters and compares the bills with the truth: `python -m tests.world`."""

import argparse
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import chain
from pathlib import Path

from tests.support.releases import has_commit, run_release

_CASES_AT_ONCE = 50


def run(options):
    """Run the cases, and return whether any of them failed."""
    # These are imported late, so that `--release` works whatever state the working tree is in.
    import historian
    from tests.world.running import run_cases
    from tests.world.showing import show_case, show_counts

    print(f"The code is in {Path(historian.__file__).parent}.", flush=True)
    if options.show is not None:
        return show_case(options.show)
    seeds, started = range(options.first, options.first + options.cases), time.monotonic()
    groups = [seeds[at : at + _CASES_AT_ONCE] for at in range(0, len(seeds), _CASES_AT_ONCE)]
    with ProcessPoolExecutor() as pool:
        failed = show_counts(chain.from_iterable(pool.map(run_cases, groups)))
    cpu_ms = 1000 * sum(os.times()[:4]) / len(seeds)
    print(f"It took {time.monotonic() - started:.0f} s, and {cpu_ms:.0f} ms of CPU for each case.")
    return failed


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.world", description=__doc__)
    parser.add_argument("--cases", type=int, default=1000, metavar="N", help="default: 1000")
    parser.add_argument("--first", type=int, default=0, metavar="SEED", help="default: 0")
    parser.add_argument("--show", type=int, metavar="SEED", help="print all about one case")
    parser.add_argument("--release", metavar="COMMIT", help="test the code of this commit")
    options = parser.parse_args()
    if options.cases < 1 or min(options.first, options.show or 0) < 0:
        parser.error("--cases must be at least 1, and a seed cannot be negative")
    if not options.release:
        return int(run(options))
    if not has_commit(options.release):
        parser.error(f"git does not know the commit {options.release}")
    given = {name: getattr(options, name) for name in ("cases", "first", "show")}
    arguments = [f"--{name}={value}" for name, value in given.items() if value is not None]
    return run_release(options.release, ["-m", "tests.world", *arguments]).returncode


if __name__ == "__main__":
    sys.exit(main())
