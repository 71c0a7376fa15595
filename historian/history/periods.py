"""The site's calendar, which is defined in `historian.model.periods`."""

from historian.model.periods import USUAL_MS, Calendar, Period

__all__ = ["USUAL_MS", "Calendar", "Period"]
