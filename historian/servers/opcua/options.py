"""The keys of the `[opcua]` section."""

from historian.servers.options import LoginOptions


class Options(LoginOptions):
    default_port = 4840
