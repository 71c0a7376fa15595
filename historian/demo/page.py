"""Remembers the port and the password of the demo's page, so that a restart changes neither."""

import secrets
from pathlib import Path

from pydantic import BaseModel, Field

from historian import host
from historian.config import toml_text
from historian.servers.web.options import Options

USER = "demo"
_FILE = "page.json"
_LETTERS = "abcdefghjkmnpqrstuvwxyz"


def _new_password() -> str:
    """Return a password that is easy to type, and that other users of the machine do not know."""
    return "-".join("".join(secrets.choice(_LETTERS) for _ in range(4)) for _ in range(3))


class DemoPage(BaseModel):
    port: int = Options.default_port
    password: str = Field(default_factory=_new_password)

    @classmethod
    def load(cls, folder: Path) -> "DemoPage":
        try:
            return cls.model_validate_json((folder / _FILE).read_bytes())
        except (OSError, ValueError):
            return cls()

    def save(self, folder: Path) -> None:
        host.replace_private(folder / _FILE, self.model_dump_json().encode(), 0o600)

    def toml(self) -> str:
        """Return the text that follows the heading [web]."""
        return f"""listen = {self.port}

[web.users.{USER}]
password = {toml_text.literal(self.password)}
may = ["ack", "shelve", "enter"]
"""
