"""The keys of the `[web]` section."""

import ipaddress
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, PlainValidator, SecretStr

from historian.model.addresses import HOST_AND_PORT, host_and_port, is_loopback
from historian.sdk import Options as Table
from historian.servers.options import LoginOptions

Right = Literal["ack", "shelve", "enter"]

MAX_USERS = 1000
MAX_NAME_CHARACTERS = 64
_HASH = re.compile(r"scrypt:(16384|32768|65536|131072):8:1\$[A-Za-z0-9]{8,64}\$[0-9a-f]{128}")


def _url(text: object) -> str:
    """Return the address without a final `/`. An error never repeats it: it may hold a password."""
    scheme, _, rest = str(text).strip().partition("://")
    if "@" in rest:
        raise ValueError("remove the user name and password; messages show this address")
    found = HOST_AND_PORT.fullmatch(rest.removesuffix("/"))
    if scheme.lower() not in ("http", "https") or not found or int(found["port"] or 0) > 65535:
        raise ValueError('write "https://HOST" or "http://HOST:PORT", without a path')
    return f"{scheme.lower()}://{found[0]}"


def _proxy(text: object) -> str:
    try:
        return str(ipaddress.ip_address(str(text).strip()))
    except ValueError:
        raise ValueError('write the IP address of the proxy, such as "127.0.0.1"') from None


def _hash(secret: SecretStr) -> SecretStr:
    if not _HASH.fullmatch(text := secret.get_secret_value().strip()):
        raise ValueError("not a hash; copy the whole line that `historian password` prints")
    return SecretStr(text)


def _listed(typed: object) -> object:
    return [typed] if isinstance(typed, str) else typed


class User(Table):
    password: SecretStr = SecretStr("")
    password_hash: Annotated[SecretStr, AfterValidator(_hash)] = SecretStr("")
    """What `historian password` prints."""
    may: Annotated[tuple[Right, ...], BeforeValidator(_listed)] = ()
    """The actions that the user may take. Without any, the user only looks."""

    @property
    def secret(self) -> str:
        """The password or its hash, whichever is set."""
        return (self.password or self.password_hash).get_secret_value()


class Options(LoginOptions):
    default_port = 8470

    url: Annotated[str, PlainValidator(_url)] = ""
    """The address at which people reach the page. Messages link to it."""
    users: dict[str, User] = {}  # noqa: RUF012
    tls: bool = False
    """Encrypt, with a certificate that is made at the first start."""
    cert_file: Path | None = None
    key_file: Path | None = None
    proxy: Annotated[str, PlainValidator(_proxy)] = ""
    """The address of a proxy that provides TLS."""

    _certificate_written_at: float = 0.0

    def model_post_init(self, context: Any, /) -> None:
        with suppress(OSError, ValueError):
            self._certificate_written_at = self.cert_file.stat().st_mtime if self.cert_file else 0.0

    def _meaning(self) -> dict[str, object]:
        """A renewed certificate is a change, so that a reload starts to use it."""
        return super()._meaning() | {"certificate": self._certificate_written_at}

    @property
    def everyone(self) -> dict[str, User]:
        """All who can sign in. The user of `username` and `password` only looks."""
        return ({self.username: User(password=self.password)} if self.password else {}) | self.users

    @property
    def has_actions(self) -> bool:
        return any(user.may for user in self.users.values())

    @property
    def has_tls(self) -> bool:
        return self.tls or self.cert_file is not None

    @property
    def scheme(self) -> str:
        return "https" if self.has_tls else "http"

    @property
    def page_url(self) -> str:
        """The address of the page for a person at another machine, or "" if it is not known."""
        if self.url or is_loopback(self.host) or not self.tcp_port:
            return self.url
        with suppress(ValueError):
            if ipaddress.ip_address(self.host).is_unspecified:
                return ""
        return f"{self.scheme}://{host_and_port(self.host, self.tcp_port)}"

    def problems(self) -> Iterator[tuple[str | tuple[str, ...], str]]:
        if self.username or self.password or not self.users:
            yield from super().problems()
        if len(self.users) > MAX_USERS:
            yield "users", f"over the limit of {MAX_USERS:,} users"
        for name, user in self.users.items():
            if problem := self._user_problem(name, user):
                yield ("users", name), problem
        if self.has_actions and not (is_loopback(self.host) or self.has_tls or self.proxy):
            remedy = "add tls = true, or proxy with the address of a proxy that provides TLS"
            yield "listen", f"others can reach this address, and a user may act; {remedy}"
        if self.has_tls and self.url.startswith("http:"):
            yield "url", "begin it with https://, because the server uses TLS"
        yield from self._certificate_problems()

    def _user_problem(self, name: str, user: User) -> str:
        if not (0 < len(name) <= MAX_NAME_CHARACTERS and name.isprintable()) or ":" in name:
            return f"a name has 1 to {MAX_NAME_CHARACTERS} visible characters, and no colon"
        if name != name.strip():
            return "remove the spaces around the name"
        if name == self.username:
            return "username has the same name; remove username and password from [web]"
        if user.password and user.password_hash:
            return "has both password and password_hash; remove one"
        if _HASH.fullmatch(user.password.get_secret_value()):
            return "password holds a hash; name that key password_hash"
        return "" if user.secret else "add password, or password_hash from `historian password`"

    def _certificate_problems(self) -> Iterator[tuple[str, str]]:
        if self.cert_file and self.key_file:
            from historian.servers.web.tls import UnusableFile, context_of

            if "tls" in self.model_fields_set and not self.tls:
                yield "tls", "is false, but cert_file turns TLS on; remove one of them"
            try:
                context_of(self.cert_file, self.key_file)
            except UnusableFile as error:
                yield error.key, str(error)
        elif self.cert_file or self.key_file:
            lacking = "key_file" if self.cert_file else "cert_file"
            yield lacking, "missing; cert_file and key_file go together"
