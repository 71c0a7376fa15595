"""Draw dashboards with Grafana's own libraries, and name each panel that fails or has no data."""

import argparse
import sys
import tempfile
from datetime import datetime
from pathlib import Path

from scripts.drawing import demo
from scripts.drawing.browser import RULES, WIDTH, Opening
from scripts.drawing.check import boards_of, check, database_in
from tests.support.influx import Influx


def main(arguments=None):
    options = _parse(arguments)
    if options.provisioning:
        return _draw(options, [options.provisioning], options.influx.rstrip("/"), options.at)
    with tempfile.TemporaryDirectory() as scratch, Influx(Path(scratch, "influx")) as influx:
        print("Filling a new InfluxDB from the demo plant.", flush=True)
        plant = Path(scratch, "demo")
        end_ms = demo.fill(influx, plant)
        folders = [demo.provision(plant, zone) for zone in demo.ZONES]
        return _draw(options, folders, influx.url, options.at or end_ms)


def _draw(options, folders, url, now_ms):
    """Check the dashboards of all folders, and save pictures of those in the first folder."""
    problems = []
    viewing = {"since": options.since, "chosen": dict(options.var), "width": options.width}
    for folder in folders:
        for board in _chosen(boards_of(folder), options.names):
            opening = Opening(board, url, database_in(folder), now_ms=now_ms, **viewing)
            picture = options.out / f"{board['uid']}.png" if folder == folders[0] else None
            found = check(opening, options.rule or RULES, picture, options.unfold)
            verdict = "FAILED" if found else "drawn "
            print(verdict, f"{board['title']} ({board.get('timezone')})", picture or "", flush=True)
            problems += found
    print("", *problems or ["No panel has an error or lacks data."], sep="\n")
    return 1 if problems else 0


def _chosen(boards, names):
    def is_called(board, name):
        return name.lower() in f"{board['uid']} {board['title']}".lower()

    for name in names:
        if not any(is_called(board, name) for board in boards):
            known = ", ".join(board["uid"] for board in boards)
            print(f"No dashboard has {name!r} in its UID or title: {known}", file=sys.stderr)
            sys.exit(2)
    return [each for each in boards if not names or any(is_called(each, name) for name in names)]


def _parse(arguments):
    parser = argparse.ArgumentParser(prog="scripts/draw-dashboards", description=__doc__)
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help="only dashboards with this in their UID or title")
    add("--provisioning", type=Path, metavar="DIR", help="a folder from `historian dashboards`")
    add("--influx", metavar="URL", help="the InfluxDB for that folder; default: run the demo")
    add("--out", type=Path, default="build/dashboards", metavar="DIR", help="default: %(default)s")
    add("--unfold", action="store_true", help="show the panels of collapsed rows in the pictures")
    add("--rule", action="append", choices=RULES, help="only this rule of escaping")
    add(
        "--var",
        action="append",
        type=variable,
        default=[],
        metavar="NAME=VALUE",
        help="a value",
    )
    add("--since", metavar="DURATION", help="a time range such as 6h, instead of the saved one")
    add("--at", type=time, metavar="TIME", help="draw as at this time, such as 2025-02-10T12:00Z")
    add("--width", type=int, default=WIDTH, metavar="PIXELS", help="default: %(default)s")
    options = parser.parse_intermixed_args(arguments)
    if bool(options.provisioning) != bool(options.influx):
        parser.error("give both --provisioning and --influx, or neither")
    if options.influx and not options.influx.startswith(("http://", "https://")):
        parser.error("--influx must begin with http:// or https://")
    if options.provisioning and not boards_of(options.provisioning):
        parser.error(f"{options.provisioning} has no dashboards; run `historian dashboards` first")
    return options


def variable(text):
    """Parse NAME=VALUE. argparse shows the names of this function and the next in its errors."""
    name, value = text.split("=", 1)
    return name, value


def time(text):
    return round(datetime.fromisoformat(text).timestamp() * 1000)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
