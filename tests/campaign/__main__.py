"""The long runs: `python -m tests.campaign faults` and `python -m tests.campaign soak`."""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

from scripts import peers
from tests.campaign.checks import Outcome
from tests.campaign.harness import HOST_FAULTS, Campaign
from tests.campaign.soak import soak


def run_faults(folder, options):
    with Campaign(folder, options.seed, options.buses) as campaign:
        faults = campaign.plant.faults
        while campaign.kills < options.kills or faults.copy().total() < options.line_faults:
            if campaign.plant.now() > 60 * options.minutes:
                print("The time is up, short of the target.")
                break
            campaign.inject(*campaign.random.choices(list(HOST_FAULTS), list(HOST_FAULTS.values())))
            done = f"{campaign.kills} kills, {faults.copy().total()} line faults"
            print(f"{campaign.plant.now():.0f} s: {done}", file=sys.stderr)
        campaign.finish()
        print(f"{campaign.plant.now():.0f} s, {campaign.kills} kills")
        outcome = Outcome(campaign, durable_seconds=0.5)
        found = outcome.findings()
    counts = {"Line": faults, "Host": campaign.host_faults, "Output": campaign.proxy.counts}
    for where, each in counts.items():
        print(f"{where} faults: {each.total()} {dict(each.most_common())}")
    print(f"Good samples: {outcome.good_samples}; excused: {outcome.excused_samples}")
    oldest = ", ".join(f"{each:.2f}" for each in sorted(outcome.losses_seconds)[:-11:-1])
    print(f"The oldest replies lost at a kill, in seconds: {oldest}")
    return [f"{check}: {len(each)} findings, such as {each[:5]}" for check, each in found.items()]


def run_soak(folder, options):
    result = soak(folder, options.polls, options.reconnections)
    print(f"{result.polls} polls, {result.reconnections} reconnections", *result.quarters, sep="\n")
    return result.findings()


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.campaign")
    runs = parser.add_subparsers(required=True)
    for name, run, defaults in (
        ("faults", run_faults, {"kills": 200, "line-faults": 100_000, "buses": 24, "seed": 1}),
        ("soak", run_soak, {"polls": 1_000_000, "reconnections": 10_000}),
    ):
        each = runs.add_parser(name)
        each.set_defaults(run=run)
        for option, default in defaults.items():
            each.add_argument(f"--{option}", type=int, default=default, help=f"default: {default}")
    runs.choices["faults"].add_argument("--minutes", type=float, default=120, help="at most")
    options = parser.parse_args()
    peers.add_to_path()
    folder = Path(tempfile.mkdtemp(prefix="campaign-"))
    if found := options.run(folder, options):
        print(*(f"FAILED {each}" for each in found), f"The evidence is in {folder}.", sep="\n")
        return 1
    shutil.rmtree(folder)
    print("Every check holds.")
    return 0


sys.exit(main())
