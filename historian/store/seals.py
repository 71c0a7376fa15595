"""Writes and reads the chain of seals. Its records are only ever appended."""

import sqlite3

from historian.model.seals import Seal
from historian.store.database import pragma, scalar


def write_seal(db: sqlite3.Connection, seal: Seal, details: str) -> None:
    cells = (*seal[:12], " ".join(seal.counters), *seal[13:], details)
    db.execute(f"INSERT INTO seals VALUES ({','.join('?' * len(cells))})", cells)


def read_seals(db: sqlite3.Connection) -> list[Seal]:
    """Return the whole chain, oldest record first."""
    if pragma(db, "user_version") == 1:
        return []
    rows = db.execute(f"SELECT {', '.join(Seal._fields)} FROM seals ORDER BY number")
    return [
        seal._replace(
            is_reopening=bool(seal.is_reopening), counters=tuple(str(seal.counters).split())
        )
        for seal in map(Seal._make, rows)
    ]


def read_details(db: sqlite3.Connection, number: int) -> str:
    return str(scalar(db, "SELECT details FROM seals WHERE number = ?", number))
