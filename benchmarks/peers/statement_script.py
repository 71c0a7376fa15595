"""Makes a PDF with each meter's consumption by day from a CSV file, and prints the sum.

It has no wraps, gaps, marks, remarks or chart. Arguments: the CSV file and the PDF file.
"""

import csv
import sys
from collections import defaultdict
from datetime import datetime
from pathlib import Path

from reportlab.platypus import SimpleDocTemplate, Table


def main(path, pdf):
    used, latest = defaultdict(lambda: defaultdict(float)), {}
    with Path(path).open(newline="") as file:
        for row in csv.DictReader(file):
            meter, reading = row["device"], float(row["value"])
            if meter in latest:
                day, before = latest[meter]
                used[day][meter] += reading - before
            latest[meter] = datetime.fromisoformat(row["time"]).date(), reading
    meters, tables = list(latest), []
    for first in range(0, len(meters), 6):
        some = meters[first : first + 6]
        rows = [[day, *(f"{each[meter]:.1f}" for meter in some)] for day, each in used.items()]
        tables.append(Table([["day", *some], *rows]))
    SimpleDocTemplate(pdf).build(tables)
    print(sum(sum(each.values()) for each in used.values()))


if __name__ == "__main__":
    main(*sys.argv[1:])
