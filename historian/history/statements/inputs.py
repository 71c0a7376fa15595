"""Finds the points from which a statement's figures are made, and the formulas that applied."""

from collections.abc import Iterable
from operator import itemgetter
from typing import Any, NamedTuple

from historian.history.statements.ranges import Range, within
from historian.history.statements.scope import Scope
from historian.model.calculations import Calculation, PointName
from historian.model.states import CALCULATION
from historian.store.serialisers import calculation_from_json


class Inputs(NamedTuple):
    """Both lists begin with the points that the search started from."""

    counters: list[PointName]
    """The points whose ledger is used."""
    sampled: list[PointName]
    """The points whose samples are used."""


def formulas(scope: Scope, name: PointName) -> list[tuple[Calculation, Range]]:
    """Return the definitions that a calculated point had in the period, each with its time.

    A closed month has those of its closing, because a recalculation does not change its figures.
    """
    saved: Any = CALCULATION.read(scope.reader, *name) or {"definitions": []}
    sources = [(part, saved["definitions"]) for part in scope.open_parts()]
    for seal, sealed in zip(scope.seals, scope.sealed_formulas, strict=True):
        sources.append(
            ((seal.start_ms, seal.end_ms), sealed.get(".".join(name), saved["definitions"]))
        )
    return [
        (calculation_from_json(keys), times)
        for part, definitions in sorted(sources, key=itemgetter(0))
        for keys, since_ms, until_ms, _ in definitions
        for times in within(within([(since_ms, until_ms)], *part), *scope.period)
    ]


def with_inputs(
    scope: Scope, counters: Iterable[PointName], sampled: Iterable[PointName] = ()
) -> Inputs:
    """Return these points with their members and factors, and the inputs of those."""
    found = Inputs(list(dict.fromkeys(counters)), list(dict.fromkeys(sampled)))
    waiting = [*found.counters, *found.sampled]
    while waiting:
        for calculation, _ in formulas(scope, waiting.pop(0)):
            members = [calculation.inputs[each] for each in calculation.members]
            for known, names in zip(found, (members, calculation.sampled_inputs), strict=True):
                new = [name for name in dict.fromkeys(names) if name not in known]
                known += new
                waiting += new
    return found
