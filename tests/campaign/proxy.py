"""A proxy between the collector and a real InfluxDB, which makes requests fail at random."""

import http.client
import json
from collections import Counter
from contextlib import closing
from random import Random
from urllib.parse import urlencode

from tests.support.http_server import LOGIN_PAGE, Reply, Server, lose_answer


def _status(code, message, **headers):
    return lambda proxy, request: Reply(code, json.dumps({"error": message}), headers)


def _stall(proxy, request):
    proxy.release.wait(2)


FAULTS = {
    "400": _status(400, "error writing to the write-ahead log"),
    "401": _status(401, "authorization failed"),
    "403": _status(403, "user is not authorized to write to database"),
    "404": _status(404, "database not found"),
    "413": _status(413, "Request Entity Too Large"),
    "422": _status(422, "would exceed the limit of tables"),
    "429": _status(429, "too many requests", **{"Retry-After": "1"}),
    "500": _status(500, "timeout"),
    "503": _status(503, "request throttled"),
    "hung up": lambda proxy, request: None,
    "stall": _stall,
    "answer lost": lose_answer,
    "login page": lambda proxy, request: Reply(200, LOGIN_PAGE),
}


class Proxy(Server):
    def __init__(self, influx, seed, share, faults=tuple(FAULTS)):
        super().__init__()
        self.share, self.counts = share, Counter()
        self._influx, self._names, self._random = influx, faults, Random(f"{seed}/proxy")

    def respond(self, request):
        if request.path != "/write" or self._random.random() >= self.share:
            return self.answer(request)
        name = self._random.choice(self._names)
        self.counts[name] += 1
        return FAULTS[name](self, request)

    def answer(self, request):
        target = f"{request.path}?{urlencode(request.query)}"
        try:
            with closing(http.client.HTTPConnection("127.0.0.1", self._influx.port, 60)) as server:
                server.request(request.method, target, request.body)
                answer = server.getresponse()
                version = {"X-Influxdb-Version": answer.getheader("X-Influxdb-Version", "")}
                return Reply(answer.status, answer.read().decode(), version)
        except (OSError, http.client.HTTPException):
            return Reply(502, "<html><title>502 Bad Gateway</title></html>")
