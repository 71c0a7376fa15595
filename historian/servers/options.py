"""The configuration keys that several servers have in common."""

from collections.abc import Iterator
from typing import Annotated, ClassVar

from pydantic import PlainValidator, SecretStr

from historian.model.addresses import is_loopback, parse_listen
from historian.sdk import Options


class ListenerOptions(Options):
    default_port: ClassVar[int]

    listen: Annotated[tuple[str, int | None], PlainValidator(parse_listen)] = ("127.0.0.1", None)

    def __eq__(self, other: object) -> bool:
        """Compare by meaning, so that writing the default port out does not restart a server."""
        return isinstance(other, ListenerOptions) and self._meaning() == other._meaning()

    def _meaning(self) -> dict[str, object]:
        return vars(self) | {"listen": self.has_tcp and (self.host, self.tcp_port)}

    @property
    def has_tcp(self) -> bool:
        """Whether a TCP socket is opened for the server."""
        return True

    @property
    def serial_port(self) -> str:
        """The serial port that the server opens by itself, or "" if it has none."""
        return ""

    @property
    def host(self) -> str:
        return self.listen[0]

    @property
    def tcp_port(self) -> int:
        return self.default_port if self.listen[1] is None else self.listen[1]

    def problems(self) -> Iterator[tuple[str | tuple[str, ...], str]]:
        """Yield the key, or its path, and the message for each mistake of more than one key."""
        yield from ()


class LoginOptions(ListenerOptions):
    """For a server that needs a username and a password unless it listens on loopback."""

    username: str = ""
    password: SecretStr = SecretStr("")

    def problems(self) -> Iterator[tuple[str | tuple[str, ...], str]]:
        if bool(self.username) != bool(self.password):
            lacking = "password" if self.username else "username"
            yield lacking, "missing; username and password go together"
        elif not self.password and not is_loopback(self.host):
            remedy = "add username and password, or use 127.0.0.1"
            yield "listen", f"others can reach this address; {remedy}"
