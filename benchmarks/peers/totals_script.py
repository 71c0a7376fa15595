"""Works out a total for each step of the readings in a CSV file, and prints the sum.

It has no wraps, gaps or qualities, and stores nothing. Arguments: FILE, and `energy` or `loss`.
"""

import csv
import sys
from collections import defaultdict
from datetime import datetime
from itertools import pairwise
from pathlib import Path


def main(path, total):
    rows, heats = defaultdict(dict), {}
    with Path(path).open(newline="") as file:
        for row in csv.DictReader(file):
            time, value = datetime.fromisoformat(row["time"]), float(row["value"])
            if row["point"] == "heat":
                heats[time.date()] = value
            else:
                rows[time][row["point"]] = value
    quantities = []
    for start, end in pairwise(sorted(rows)):
        used = {name: rows[end][name] - reading for name, reading in rows[start].items()}
        if total == "energy":
            quantities.append(used["inlet"] * heats[start.date()])
        else:
            quantities.append(used["inlet"] - used["north"] - used["south"])
    print(sum(quantities))


if __name__ == "__main__":
    main(*sys.argv[1:])
