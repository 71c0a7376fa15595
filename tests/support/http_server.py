"""A loopback HTTP server that records what it is asked and misbehaves on request."""

import ssl
import subprocess
import threading
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

from tests.support.peers import program

LOGIN_PAGE = '<!DOCTYPE html><form action="/login"><input type="password" name="p"></form>'


@dataclass
class Request:
    method: str
    path: str
    query: dict
    headers: dict
    body: bytes


@dataclass
class Reply:
    status: int = 204
    body: str = ""
    headers: dict = field(default_factory=dict)


def lose_answer(server, request):
    """A fault: do the work, then hang up."""
    server.answer(request)


def stall(server, request):
    """A fault: say nothing until `server.release` is set, then hang up."""
    server.release.wait(120)


class Server:
    """`with Server() as server:`. It answers 204; subclasses override `answer`.

    Each of `faults` takes the place of one answer to a POST, and `fault` of every answer while it
    is set. A fault is a `Reply`, or a function of server and request that returns one, or None to
    hang up. A body over `max_bytes` gets 413, or with `hang_up_on_size` a broken pipe.
    """

    def __init__(self, *, certificate=None):
        self.requests = []
        self.faults = []
        self.fault = None
        self.max_bytes = None
        self.hang_up_on_size = False
        self.release = threading.Event()
        self._http = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._http.owner = self
        self._http.handle_error = lambda *_: None  # Clients hang up; that is the point.
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate, certificate.with_suffix(".key"))
            self._http.socket = context.wrap_socket(self._http.socket, server_side=True)
        self.url = f"{'https' if certificate else 'http'}://127.0.0.1:{self._http.server_port}"

    def __enter__(self):
        threading.Thread(target=self._http.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.release.set()
        self._http.shutdown()
        self._http.server_close()

    def answer(self, request):
        return Reply()

    def respond(self, request):
        self.requests.append(request)
        if self.max_bytes and len(request.body) > self.max_bytes:
            return Reply(413, "<html><title>413 Request Entity Too Large</title></html>")
        fault = self.faults.pop(0) if self.faults and request.method == "POST" else self.fault
        if fault is None:
            return self.answer(request)
        return fault(self, request) if callable(fault) else fault


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_POST(self):
        server, size = self.server.owner, int(self.headers.get("Content-Length", 0))
        reply = None
        if not (server.hang_up_on_size and size > server.max_bytes):
            target, body = urlsplit(self.path), self.rfile.read(size)
            query = dict(parse_qsl(target.query))
            reply = server.respond(Request(self.command, target.path, query, self.headers, body))
        if reply is None:
            self.close_connection = True
            return
        body = reply.body.encode()
        self.send_response(reply.status)
        for name, value in {**reply.headers, "Content-Length": len(body)}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def do_GET(self):
        self.do_POST()

    def log_message(self, *_):
        pass


def make_certificate(path, name="IP:127.0.0.1"):
    """Write a self-signed certificate to `path`, and its key beside it."""
    command = "req -x509 -nodes -days 2 -subj /CN=test -newkey ec"
    command += f" -pkeyopt ec_paramgen_curve:prime256v1 -addext subjectAltName={name}"
    files = ["-out", path, "-keyout", path.with_suffix(".key")]
    subprocess.run([program("openssl"), *command.split(), *files], check=True, capture_output=True)
    return path
