"""Finds the times for which a counter has a quantity, by the same rule as a statement's marks."""

from historian.config.model import Config
from historian.history.statements.ledgers import CounterPeriod
from historian.history.statements.ranges import Range, without
from historian.history.statements.scope import Scope
from historian.model.calculations import PointName
from historian.store import Reader


def known_times(
    reader: Reader, config: Config, counter: PointName, period: Range, now_ms: int
) -> list[Range]:
    """Return the parts of a period that are measured or estimated, in time order.

    A slight lack, as after one late poll, counts as known.
    """
    scope = Scope(reader, config, period, now_ms)
    lacking = without([period], CounterPeriod(scope, counter).known())
    slight_ms = scope.slight_ms(counter)
    return without([period], [(low, high) for low, high in lacking if high - low > slight_ms])
