"""Writes a plain SQLite table of samples as CSV, with the same columns and times as `query`.

Arguments: DATABASE, FILE, and `csv` for the standard library or `pandas`.
"""

import csv
import sqlite3
import sys
from contextlib import closing
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

_ZONE = ZoneInfo("UTC")
_SELECT = "SELECT * FROM samples"


def with_csv(database, path):
    rows = database.execute(_SELECT)
    with Path(path).open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(column[0] for column in rows.description)
        writer.writerows(
            (datetime.fromtimestamp(ms / 1000, _ZONE).isoformat(timespec="milliseconds"), *rest)
            for ms, *rest in rows
        )


def with_pandas(database, path):
    import pandas as pd

    table = pd.read_sql(_SELECT, database)
    table["time"] = pd.to_datetime(table["time"], unit="ms", utc=True).dt.tz_convert(_ZONE)
    table.to_csv(path, index=False)


if __name__ == "__main__":
    with closing(sqlite3.connect(sys.argv[1])) as connection:
        {"csv": with_csv, "pandas": with_pandas}[sys.argv[3]](connection, sys.argv[2])
