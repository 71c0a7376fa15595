"""Builds Grafana's data source from an InfluxDB output of the configuration.

The output's secrets are never resolved. So they cannot be written to a file, and their environment
variables do not have to be set.
"""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from historian.config import document, validation
from historian.config.problems import Place, Problems, SourceText
from historian.files.textfile import read_text
from historian.model.errors import UsageError
from historian.model.names import suggest
from historian.outputs.influx_options import InfluxOptions

from .queries import SOURCE_UID

_MAX_CERTIFICATE_BYTES = 2_000_000
_CERTIFICATE = re.compile(r"-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----")


@dataclass(frozen=True)
class InfluxServer:
    options: InfluxOptions
    token_variable: str = ""
    password_variable: str = ""

    @property
    def policy(self) -> str:
        return self.options.bucket.partition("/")[2]

    def provisioning(self) -> dict[str, Any]:
        """Return the content of the data source's provisioning file.

        InfluxDB 2 and 3 accept the same header. A secret is written as `$NAME`, because Grafana
        expands that once but expands `${NAME}` twice.
        """
        options = self.options
        database = _literal(options.bucket.partition("/")[0])
        settings: dict[str, Any] = {"version": "InfluxQL", "dbName": database, "httpMode": "GET"}
        secrets = {}
        if self.token_variable:
            settings["httpHeaderName1"] = "Authorization"
            secrets["httpHeaderValue1"] = f"Token ${self.token_variable}"
        if self.password_variable:
            secrets["password"] = f"${self.password_variable}"
        if options.ca_file:
            found = _CERTIFICATE.findall(read_text(options.ca_file, _MAX_CERTIFICATE_BYTES))
            settings["tlsAuthWithCACert"] = True
            secrets["tlsCACert"] = "\n".join(found)
        source = {
            "name": "Historian",
            "uid": SOURCE_UID,
            "type": "influxdb",
            "access": "proxy",
            "url": _literal(options.url),
            "user": _literal(options.username),
            "jsonData": settings,
            "secureJsonData": secrets,
        }
        return {"datasources": [source]}


def find_server(config_file: Path, output: str | None, url: str | None) -> InfluxServer | None:
    """Return the server of the named InfluxDB output, or else of the first one.

    The result is None if there is no such output and no `url`.
    """
    file = SourceText(str(config_file), read_text(config_file, document.MAX_FILE_BYTES))
    outputs = document.parse_toml(file).get("outputs")
    tables = {
        name: table
        for name, table in (outputs.items() if isinstance(outputs, dict) else ())
        if isinstance(table, dict) and table.pop("type", None) == "influxdb"
    }
    if output is not None and output not in tables:
        raise UsageError(
            f"--output: no InfluxDB output is named {output!r}; {suggest(output, tables)}"
        )
    if not tables and url is None:
        return None
    name = output or next(iter(tables), "")
    table = tables.get(name, {})
    token, password = table.pop("token", None), table.pop("password", None)
    if url is not None:
        table["url"] = _checked(url)
    problems = Problems()
    for place, message in document.expand(file, {"outputs": {name: table}}, os.environ).items():
        problems.add(place, message)
    validation.anchor_paths(InfluxOptions, table, config_file.absolute().parent)
    locate = validation.within(Place(file, ("outputs", name)))
    options = validation.validate(InfluxOptions, table, locate, problems)
    problems.raise_any()
    assert options
    return InfluxServer(
        options,
        _variable(token, "INFLUX_TOKEN") if token else "",
        _variable(password, "INFLUX_PASSWORD") if options.username else "",
    )


def _checked(url: str) -> str:
    try:
        InfluxOptions(url=url)
    except ValueError:
        raise UsageError("--influx: give the server's address, like http://influxdb:8086") from None
    return url


def _variable(typed: object, default: str) -> str:
    found = re.fullmatch(r"\$\{(\w+)\}", str(typed))
    return found[1] if found else default


def _literal(text: str) -> str:
    return text.replace("$", "$$")
