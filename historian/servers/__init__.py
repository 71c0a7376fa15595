"""Servers that show the plant on the network. They read only through `Plant`.

To add a server, add its name to `SERVERS`, and a package of that name with two modules:

- `options.py` has `Options`, a `ListenerOptions` with the keys of the section of the same name.
- `listener.py` has the context manager `listening(plant, options, port)`. It serves on the open
  socket `port` and yields its address. It is imported only if the section is configured.
"""

from importlib import import_module

from historian.servers.options import ListenerOptions

SERVERS = ("web", "opcua")


def options_model(name: str) -> type[ListenerOptions]:
    """Return the model of a server's section in the configuration."""
    model: type[ListenerOptions] = import_module(f"{__name__}.{name}.options").Options
    return model
