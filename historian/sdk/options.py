"""The base of every table in the configuration file."""

import re
from typing import Annotated
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainValidator

from historian.model import names
from historian.model.quantities import parse_duration


def _zone(text: object) -> ZoneInfo:
    try:
        return ZoneInfo(str(text))
    except (ZoneInfoNotFoundError, ValueError, OSError):
        zones = available_timezones()
    cities = {zone.rpartition("/")[2]: zone for zone in sorted(zones)}
    meant = cities.get(str(text).title()) or names.nearest(str(text), zones)
    # What is spelt like an offset or an abbreviation is another zone: Etc/GMT+1 is UTC-1.
    if re.search(r"\d|^(?!utc$)[a-z]{1,4}$", str(text).lower()) and str(text).title() not in cities:
        meant = None
    remedy = f'did you mean "{meant}"?' if meant else 'write it like "Europe/Berlin"'
    raise ValueError(f"{text!r} is not a time zone; {remedy}")


Duration = Annotated[float, BeforeValidator(parse_duration)]
"""Typed as `"10s"`; holds seconds."""
TimeZone = Annotated[ZoneInfo, PlainValidator(_zone)]
"""Typed as `"Europe/Berlin"`."""


class Options(BaseModel):
    """A plugin's own configuration keys: a pydantic model that refuses unknown ones.

    A field's docstring is its help text. A validator's ValueError is shown with the file and key.
    Declare a secret as `pydantic.SecretStr`.
    """

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        hide_input_in_errors=True,
        defer_build=True,
    )
