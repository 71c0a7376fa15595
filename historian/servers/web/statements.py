"""Serves the configured statements as files. A reader's process makes each document."""

from datetime import date
from functools import partial

from flask import Blueprint, Response, abort, render_template, request

from historian.model.errors import UsageError
from historian.servers.web.comparison import Chosen
from historian.servers.web.days import asked_day, today
from historian.servers.web.documents import Format, statement_file
from historian.servers.web.state import current_state

routes = Blueprint("statements", __name__)

_MEDIA_TYPES = {
    "pdf": "application/pdf",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "csv": "text/csv",
}


@routes.get("/ui/statements")
def page() -> str:
    day, month, year = (Chosen.around(per, today()) for per in ("day", "month", "year"))
    usual = {
        "Yesterday": day.before,
        "Last month": month.before,
        "This month": month,
        "Last year": year.before,
    }
    first, last = _asked_days()
    return render_template("statements.html", first=first, last=last, usual=usual)


@routes.get("/ui/statements/<name>.<any(pdf,xlsx,csv):format>")
def download(name: str, format: Format) -> Response:
    state = current_state()
    configured = state.plant.site.statements.get(name)
    if configured is None or format not in configured.formats:
        abort(404, "The configuration has no such statement, or not in this format.")
    first, last = _asked_days()
    if last < first:
        abort(400, f"The last day, {last}, is before the first day, {first}.")
    make = partial(statement_file, name, first, last, format)
    try:
        with state.budget.waiting():
            file, document = state.readers.call(
                make, request.environ["waitress.client_disconnected"]
            )
    except UsageError as error:
        abort(400, str(error))
    response = Response(document, mimetype=_MEDIA_TYPES[format])
    response.headers.set("Content-Disposition", "attachment", filename=file)
    return response


def _asked_days() -> tuple[date, date]:
    """Return the first and the last day. Without them, they are those of last month."""
    first = asked_day("first") or Chosen.around("month", today()).before.first_day
    return first, asked_day("last") or Chosen.around("month", first).last_day
