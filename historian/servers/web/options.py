"""The keys of the `[web]` section."""

import ipaddress
from contextlib import suppress
from typing import Annotated, Literal

from pydantic import PlainValidator, SecretStr

from historian.model.addresses import HOST_AND_PORT, host_and_port, is_loopback
from historian.sdk import Options as Table
from historian.servers.options import LoginOptions

Right = Literal["ack", "shelve", "enter"]


def _url(text: object) -> str:
    """Return the address without a final `/`. An error never repeats it: it may hold a password."""
    scheme, _, rest = str(text).strip().partition("://")
    if "@" in rest:
        raise ValueError("remove the user name and password; messages show this address")
    found = HOST_AND_PORT.fullmatch(rest.removesuffix("/"))
    if scheme.lower() not in ("http", "https") or not found or int(found["port"] or 0) > 65535:
        raise ValueError('write "https://HOST" or "http://HOST:PORT", without a path')
    return f"{scheme.lower()}://{found[0]}"


class User(Table):
    password: SecretStr = SecretStr("")
    may: tuple[Right, ...] = ()
    """The actions that the user may take. Without any, the user only looks."""


class Options(LoginOptions):
    default_port = 8470

    url: Annotated[str, PlainValidator(_url)] = ""
    """The address at which people reach the page. Messages link to it."""
    users: dict[str, User] = {}  # noqa: RUF012

    @property
    def everyone(self) -> dict[str, User]:
        """All who can sign in. The user of `username` and `password` only looks."""
        return ({self.username: User(password=self.password)} if self.password else {}) | self.users

    @property
    def page_url(self) -> str:
        """The address of the page for a person at another machine, or "" if it is not known."""
        if self.url or is_loopback(self.host) or not self.port:
            return self.url
        with suppress(ValueError):
            if ipaddress.ip_address(self.host).is_unspecified:
                return ""
        return f"http://{host_and_port(self.host, self.port)}"
