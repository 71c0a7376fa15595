"""Makes the rows that come from the store, with the same calls as the commands."""

from collections.abc import Iterator
from typing import Any

from historian.model.queries import Query, Repeatable, Rows
from historian.sdk.plant import History
from historian.servers.web.api.arguments import Asked


def samples(history: History, asked: Asked) -> Rows[Any]:
    names = asked["point"]
    if device := asked["device"]:
        history.select(device)  # Otherwise a name with a dot would be taken for a point.
        names = [device]
    named = {name: asked[name] for name in ("every", "agg", "between", "wide")}
    return history.query(Query(names, asked["from"], asked["to"], **named))


def report(history: History, asked: Asked) -> Rows[Any]:
    """Return the rows of each counter in turn. They have the keys of all the counters."""
    counters = {}
    for name in asked["point"]:
        device, _, point = name.partition(".")
        counter = history.select_counter(device, point, asked["from"], asked["to"])
        counters[device, counter.points[0]] = counter
    reports = [history.report(each, asked["by"]) for each in counters.values()]
    keys = list(dict.fromkeys(key for rows in reports for key in rows.keys))

    def cells() -> Iterator[list[Any]]:
        for counter in counters.values():
            rows = history.report(counter, asked["by"])
            for row in rows.cells():
                known = dict(zip(rows.keys, row, strict=True))
                yield [known.get(key) for key in keys]

    return Rows(keys, Repeatable(cells), tuple, str)


def events(history: History, asked: Asked) -> Rows[Any]:
    selection = history.select(asked["device"], (), asked["from"], asked["to"])
    return history.events(selection, asked["kind"])


def gaps(history: History, asked: Asked) -> Rows[Any]:
    return history.gaps(history.select(asked["device"], (), asked["from"], asked["to"]))
