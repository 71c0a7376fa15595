"""Errors that are shown to a person as a message, without a traceback."""


class Failure(Exception):
    """The work could not be done. The message says why, and what to do next."""

    exit_code = 1


class UsageError(Failure):
    """The command line, the configuration or an input file is wrong."""

    exit_code = 2
