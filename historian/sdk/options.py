"""The base of every table in the configuration file."""

from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict

from historian.model.quantities import parse_duration

Duration = Annotated[float, BeforeValidator(parse_duration)]
"""Typed as `"10s"`; holds seconds."""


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
