"""The keys of the `[web]` section."""

from historian.servers.options import LoginOptions


class Options(LoginOptions):
    default_port = 8470
