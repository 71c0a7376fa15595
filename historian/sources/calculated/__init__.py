"""The adapter `calculated`, which declares points that are worked out from other points."""

from historian.model.calculations import Calculation
from historian.model.units import tidy_unit
from historian.sdk import Point, Source
from historian.sources.calculated.options import CalculatedOptions


class Calculated(Source):
    """Values and totals that are calculated from other points

    Example:
      [devices.station]
      adapter = "calculated"

      [devices.station.points.difference]
      formula = "inlet.flow - outlet.flow"
      unit = "m3/h"

      [devices.station.points.loss]
      total = "inlet.volume - outlet.volume"
      unit = "m3"
    """

    sdk_version = 2
    options_model = CalculatedOptions

    def __init__(self, options: CalculatedOptions) -> None:
        super().__init__(options)
        self._calculations = {
            name: Calculation(
                "",
                name,
                each.kind,
                getattr(each, each.kind),
                when=each.when,
                average_seconds=each.average or 0.0,
                per_seconds=each.per or 0.0,
                unit=tidy_unit(each.unit),
                description=each.description,
            )
            for name, each in options.points.items()
        }
        self.points = tuple(
            Point(
                name,
                unit=each.unit,
                description=each.description,
                counter=False if each.kind == "formula" else "net",
            )
            for name, each in self._calculations.items()
        )
