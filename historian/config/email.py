"""The keys of an output of type `email`. No value that passes can break a header or a command."""

import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Annotated, NamedTuple

from pydantic import BeforeValidator, Field, PlainValidator, SecretStr

from historian.config.notifying import NotifyingOptions
from historian.config.schema import listed
from historian.model.addresses import HOST_AND_PORT, host_and_port, is_loopback
from historian.model.text import one_line

_SERVER = re.compile(rf"(?i:(?P<scheme>smtps?))://{HOST_AND_PORT.pattern}/?")
_ATOM = r"[A-Za-z0-9!#$%&'*+/=?^_`{|}~-]+"
_ADDRESS = re.compile(rf"{_ATOM}(\.{_ATOM})*@[A-Za-z0-9-]+(\.[A-Za-z0-9-]+)*")
_NAME_AND_ADDRESS = re.compile(r'("(?P<quoted>[^"]*)" ?|(?P<name>[^<>@]*))<(?P<address>[^<>]*)>')
MAX_MAILBOX_CHARACTERS = 254
MAX_RECIPIENTS = 100
"""A mail server need not accept more for one message (RFC 5321, 4.5.3.1.8)."""


class Server(NamedTuple):
    scheme: str
    host: str
    port: int

    def __str__(self) -> str:
        return f"{self.scheme}://{host_and_port(self.host, self.port)}"


class Mailbox(NamedTuple):
    name: str
    address: str


def _server(typed: object) -> Server:
    text = str(typed).strip()
    if "@" in text:
        raise ValueError(
            "write only the host and the port here; use the keys username and password"
        )
    found = _SERVER.fullmatch(text)
    host = found["host"].strip("[]") if found else ""
    is_host = all(0 < len(label) < 64 for label in host.removesuffix(".").split("."))
    if not (found and is_host and 0 < int(found["port"] or 1) <= 65535):
        raise ValueError(
            'write it like "smtp://mail.example.com:587" or "smtps://mail.example.com"'
        )
    scheme = found["scheme"].lower()
    usual_port = 465 if scheme == "smtps" else 25 if is_loopback(host) else 587
    return Server(scheme, host, int(found["port"] or usual_port))


def _mailbox(typed: object) -> Mailbox:
    name, address = "", one_line(typed) if isinstance(typed, str) else ""
    if len(address) > MAX_MAILBOX_CHARACTERS:
        raise ValueError(f"is longer than the limit of {MAX_MAILBOX_CHARACTERS} characters")
    if found := _NAME_AND_ADDRESS.fullmatch(address):
        name, address = (found["quoted"] or found["name"] or "").strip(), found["address"].strip()
    if _ADDRESS.fullmatch(address):
        return Mailbox(name, address)
    if address.count("@") > 1:
        raise ValueError("write one address in each pair of quotes; to takes a list, in [brackets]")
    if "@" in address and not address.isascii():
        raise ValueError('an address must be in ASCII; write a domain in its form with "xn--"')
    raise ValueError('write an address like "anna@example.com" or "Anna Berg <anna@example.com>"')


_Mailbox = Annotated[Mailbox, PlainValidator(_mailbox)]


class EmailOptions(NotifyingOptions):
    """The keys of an output of type `email`."""

    server: Annotated[Server, PlainValidator(_server)]
    """The mail server, as in server = "smtp://mail.example.com:587"."""
    username: str = ""
    password: SecretStr = SecretStr("")
    sender: _Mailbox = Field(alias="from")
    """The sender's address, as in from = "north@example.com"."""
    to: Annotated[tuple[_Mailbox, ...], BeforeValidator(listed)]
    """The recipients, as in to = ["oncall@example.com"]."""
    ca_file: Path | None = None
    """Certificates (PEM) to trust, instead of those of the system."""

    def problems(self, devices: Collection[str]) -> Iterator[tuple[str, str]]:
        yield from super().problems(devices)
        if self.password and not self.username:
            yield "password", "has no effect without username; add that, or remove the key"
        if self.username and not self.password:
            yield "username", "needs a password that is not empty; add that, or remove the key"
        if not self.to:
            yield "to", "is empty, so nothing would be sent; add an address"
        if len(self.to) > MAX_RECIPIENTS:
            yield "to", f"over the limit of {MAX_RECIPIENTS} addresses in one output"
        seen = set()
        for _, address in self.to:
            if address.lower() in seen:
                yield "to", f"has {address} twice; remove one"
            seen.add(address.lower())
        if (self.server.scheme, self.server.port) == ("smtp", 465):
            yield "server", "port 465 is encrypted from the start; write smtps://"
        if self.server.scheme == "smtps" and self.server.port in (25, 587):
            yield "server", f"port {self.server.port} is encrypted with STARTTLS; write smtp://"
