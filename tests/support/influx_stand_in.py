"""The write API of InfluxDB 2.7 and 3 Core, constructed from their source and documentation.

| | 2 | 3 |
|---|---|---|
| Parse error | 400, nothing stored | 400, nothing stored |
| Type conflict | 422, other lines stored | 400, nothing stored |
| Beyond retention | 422, other lines stored | accepted |
| Missing bucket | 404 | created |
| `/ping` | 204, open to all | 200, needs the token |
| Over `max_columns` | accepted | 400, nothing stored |

`CloudStandIn` words its refusals as Cloud Serverless does.
"""

import json
import re
import time
from collections import defaultdict

from tests.support.http_server import Reply, Server

_NAME = r"(?:[^\\,= \n]|\\.)+"
_VALUE = r'"(?:[^"\\]|\\.)*"|-?\d+i|-?\d+(?:\.\d+)?(?:e[-+]?\d+)?'
_LINE = re.compile(
    rf"({_NAME})((?:,{_NAME}={_NAME})*) ({_NAME}=(?:{_VALUE})(?:,{_NAME}=(?:{_VALUE}))*)"
    r" (-?\d+)(?:\n|$)"
)
_TYPES = {int: "integer", float: "float", str: "string"}


class InfluxStandIn(Server):
    """`with InfluxStandIn(2) as influx:`; `rows` and `write` are those of the real one.

    A line that holds the text `unparsable` is a parse error. See `Server` for other faults.
    """

    def __init__(self, version, *, token=None, buckets=("historian",), certificate=None):
        super().__init__(certificate=certificate)
        self.version = version
        self.token = token
        self.org = "plant"
        self.buckets = set(buckets)
        self.may_create_buckets = False
        self.retention_seconds = None
        self.unparsable = None
        self.max_columns = 500
        self._columns = defaultdict(set)
        self._points = defaultdict(dict)
        self._types = {}

    def rows(self, measurement, database="historian"):
        """Everything in a measurement, oldest first; `time` is in ns."""
        rows = [
            {"time": time_ns, **dict(tags), **fields}
            for (bucket, name, tags, time_ns), fields in list(self._points.items())
            if (bucket, name) == (database, measurement)
        ]
        return sorted(rows, key=lambda row: row["time"])

    def write(self, lines, database="historian"):
        """Write line protocol as another program would."""
        assert self._store(database, lines).status == 204

    def answer(self, request):
        version = {"X-Influxdb-Version": "v2.7.12" if self.version == 2 else "3.10.1"}
        if request.path == "/ping" and self.version == 2:
            return Reply(204, "", version)
        if self.token and request.headers.get("Authorization") != f"Token {self.token}":
            return _error(401, "unauthorized", "unauthorized access")
        if request.path == "/ping":
            return Reply(200, '{"version":"3.10.1"}', version)
        if request.path == "/api/v2/write":
            return self._answer_write(request)
        if not self.may_create_buckets:
            return _error(403, "forbidden", "insufficient permissions")
        if request.path == "/api/v2/orgs" and request.query["org"] == self.org:
            return Reply(200, json.dumps({"orgs": [{"id": "0a1b", "name": self.org}]}))
        if request.path == "/api/v2/buckets" and json.loads(request.body)["orgID"] == "0a1b":
            self.buckets.add(json.loads(request.body)["name"])
            return Reply(201, "{}")
        return _error(404, "not found", "path not found")

    def _answer_write(self, request):
        bucket, org = request.query["bucket"], request.query.get("org")
        if self.version == 2 and not org:
            return _error(400, "invalid", "Please provide either orgID or org")
        if self.version == 2 and org != self.org:
            return _error(404, "not found", f'organization name "{org}" not found')
        if self.version == 2 and bucket not in self.buckets:
            return _error(404, "not found", f'bucket "{bucket}" not found')
        return self._store(bucket, request.body.decode())

    def _store(self, bucket, text):
        points, position = [], 0
        while position < len(text):
            line = _LINE.match(text, position)
            if not line or not self._can_parse(line):
                quoted = text[position:].partition("\n")[0]
                if self.version == 2:
                    return _error(400, "invalid", f"unable to parse '{quoted}': invalid field")
                return _parse_failed("Could not parse entire line")
            points.append(_point(bucket, line))
            position = line.end()
        return self._store_2(points) if self.version == 2 else self._store_3(points)

    def _can_parse(self, line):
        if self.unparsable and self.unparsable in line[0]:
            return False
        return abs(int(line[4])) < 2**63 and not (self.version == 3 and "\n" in line[3])

    def _store_2(self, points):
        oldest_ns = (time.time() - self.retention_seconds) * 1e9 if self.retention_seconds else None
        fresh = [point for point in points if oldest_ns is None or point[0][3] >= oldest_ns]
        conflicts = []
        for point in fresh:
            if conflict := self._conflict(*point):
                conflicts.append(conflict)
            else:
                self._keep(*point)
        if conflicts:
            reason = (
                'field type conflict: input field "{}" on measurement "{}" is type {}, '
                "already exists as type {}".format(*conflicts[0])
            )
        elif expired := len(points) - len(fresh):
            reason = f"dropped {expired} points outside retention policy of duration 336h0m0s"
        else:
            return Reply()
        said = f"failure writing points to database: partial write: {reason}"
        return _error(422, "unprocessable entity", f"{said} dropped={len(conflicts) or expired}")

    def _store_3(self, points):
        for point in points:
            if conflict := self._conflict(*point):
                return _parse_failed(
                    "invalid column type for column '{0}', expected iox::column_type::field::{3}, "
                    "got iox::column_type::field::{2}".format(*conflict)
                )
        if self._too_wide(points):
            said = "Update to schema would exceed number of columns per table limit of {} columns"
            return _error(400, "invalid", said.format(self.max_columns))
        for point in points:
            self._keep(*point)
        return Reply()

    def _too_wide(self, points):
        """A measurement that these points would take over the limit, and its columns then."""
        wanted = {}
        for key, fields in points:
            columns = wanted.setdefault(key[1], {"time", *self._columns[key[:2]]})
            columns.update(dict(key[2]), fields)
        wide = ((name, len(each)) for name, each in wanted.items() if len(each) > self.max_columns)
        return next(wide, None)

    def _conflict(self, key, fields):
        for name, value in fields.items():
            known = self._types.get((*key[:2], name), type(value))
            if known is not type(value):
                return name, key[1], _TYPES[type(value)], _TYPES[known]
        return None

    def _keep(self, key, fields):
        self._points[key].update(fields)
        self._columns[key[:2]].update(dict(key[2]), fields)
        self._types.update({(*key[:2], name): type(value) for name, value in fields.items()})


class CloudStandIn(InfluxStandIn):
    """With `partial`, the lines that are not too old are stored. Without it, none is."""

    def __init__(self, *, partial=True):
        super().__init__(3)
        self.partial, self.max_columns = partial, 200

    def _store_3(self, points):
        for point in points:
            if conflict := self._conflict(*point):
                said = "schema conflict: table {1}, already exists: column {0} is type {3} but "
                said += "schema update has type {2}"
                return _error(400, "invalid", "dml handler error: " + said.format(*conflict))
        if wide := self._too_wide(points):
            said = "service limit reached: couldn't create columns in table `{}`; applying this "
            said += "write would result in {} columns, limit is {}"
            said = said.format(*wide, self.max_columns)
            return _error(400, "invalid", f"dml handler error: {said}")
        oldest_ns = (time.time() - self.retention_seconds) * 1e9 if self.retention_seconds else 0
        errors = [
            f"line {number}: observed timestamp {key[3]} is outside of the retention period"
            for number, (key, _) in enumerate(points, 1)
            if key[3] < oldest_ns
        ]
        kept = [each for each in points if each[0][3] >= oldest_ns and (self.partial or not errors)]
        for point in kept:
            self._keep(*point)
        outcome = "partial write has occurred" if kept else "no data written"
        said = f"{outcome}, errors encountered on line(s): {', '.join(errors[:100])}"
        return _error(400, "invalid", said) if errors else Reply()


def _point(bucket, line):
    tags = re.findall(rf",({_NAME})=({_NAME})", line[2])
    fields = re.findall(rf",?({_NAME})=({_VALUE})", line[3])
    series = tuple(sorted((_unescape(key), _unescape(value)) for key, value in tags))
    values = {_unescape(key): _value(text) for key, text in fields}
    return (bucket, _unescape(line[1]), series, int(line[4])), values


def _unescape(name):
    return re.sub(r"\\([,= ])", r"\1", name)


def _value(text):
    if text.startswith('"'):
        return re.sub(r'\\(["\\])', r"\1", text[1:-1])
    return int(text[:-1]) if text.endswith("i") else float(text)


def _parse_failed(reason):
    return _error(400, "invalid", f"write buffer error: line protocol parse failed: {reason}")


def _error(status, code, message):
    return Reply(status, json.dumps({"code": code, "message": message}))
