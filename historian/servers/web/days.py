"""Reads the days that a date field of a form sends. They are days of the site's calendar."""

from contextlib import suppress
from datetime import date

from flask import request
from werkzeug.exceptions import BadRequest

from historian.servers.web.state import current_state

_YEARS = range(1972, 3000)


def today() -> date:
    plant = current_state().plant
    return plant.site.calendar.day_at(plant.clock.now_ms())


def asked_day(key: str) -> date | None:
    """Return the day in an argument, or None if there is none. A wrong one gives status 400."""
    if not (given := request.args.get(key)):
        return None
    with suppress(ValueError):
        if (day := date.fromisoformat(given)).year in _YEARS:
            return day
    raise BadRequest(f"`{key}` must be a day such as 2026-03-31, from 1972 to 2999.")
