"""The adapter `manual`, which declares points whose values a person enters."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from historian.sdk import Duration, Options, Point, Source, tidy_unit


def _counter(typed: object) -> object:
    if typed not in (True, False, "net"):
        raise ValueError('must be true, false or "net"')
    return typed


class ManualPointOptions(Options):
    unit: str = Field(default="", max_length=40)
    """The unit in which values are entered."""
    description: str = Field(default="", max_length=500)
    """A description of what the point measures."""
    holds: Duration | None = Field(default=None, gt=0)
    """How long a value is valid, if that differs from the device's holds."""
    counter: Annotated[bool | Literal["net"], BeforeValidator(_counter)] = False
    """true for a meter that is read by eye, "net" for one whose reading may also fall."""


class ManualOptions(Options):
    holds: Duration | None = Field(default=None, gt=0)
    """How long a value is valid, such as "1d". After that, an alarm says that a new one is due.

    Without it, a value is valid for 400 days and there is no alarm.
    """
    points: dict[str, ManualPointOptions] = Field(min_length=1)
    """A table [devices.NAME.points.POINT] for each value that is entered."""


class Manual(Source):
    """Values that a person enters with `historian enter`

    Example:
      [devices.lab]
      adapter = "manual"
      points.calorific_value = { unit = "kWh/m3", holds = "1d" }
      points.well = { unit = "m3", counter = true }
    """

    sdk_version = 2
    options_model = ManualOptions
    is_manual = True

    def __init__(self, options: ManualOptions) -> None:
        super().__init__(options)
        self.points = tuple(
            Point(
                name,
                unit=tidy_unit(each.unit),
                description=each.description,
                counter=each.counter,
                hold_seconds=each.holds or options.holds,
            )
            for name, each in options.points.items()
        )
