"""Servers that show the plant on the network. They read only through `ServerPlant`.

To add a server, add a package with two modules, and list it in `SERVERS`:

- `options.py` has `Options`, a `ListenerOptions` with the keys of its section.
- `listener.py` has the context manager `listening(plant, options, port)`. It serves on the open
  socket `port` and yields its address. It is imported only if the section is configured.

`port` is None unless the options say `has_tcp`. A server opens any other kind of port by itself.
"""

from importlib import import_module

from historian.servers.options import ListenerOptions

SERVERS = {"web": "web", "opcua": "opcua", "modbus_server": "modbus"}
"""The package of each section."""


def options_model(name: str) -> type[ListenerOptions]:
    """Return the model of a server's section in the configuration."""
    model: type[ListenerOptions] = import_module(f"{__name__}.{SERVERS[name]}.options").Options
    return model
