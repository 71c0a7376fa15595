"""The commands as Typer knows them, to check what is written about them."""

import shlex
from functools import cache
from itertools import takewhile

from historian.cli import app
from historian.cli.commands import COMMANDS


@cache
def commands():
    """Each command by its words, such as "profile import"."""
    found = {}
    for listed in (each for group in COMMANDS.values() for each in group):
        command = app._load(listed.name)
        subcommands = getattr(command, "commands", {"": command})
        found |= {f"{listed.name} {name}".strip(): each for name, each in subcommands.items()}
    return found


def flags(command):
    return {flag for each in command.params for flag in each.opts if flag.startswith("-")}


def split(line):
    """The command that a shell line `historian …` names, and the words that it is given."""
    typed = takewhile(lambda word: word not in ("|", ">", "&"), shlex.split(line, comments=True))
    words = list(typed)[1:]
    length = 2 if " ".join(words[:2]) in commands() else 1
    return commands()[" ".join(words[:length])], words[length:]


def parse(line):
    """Raises unless the command would accept its arguments, options and their types."""
    command, words = split(line)
    command.make_context(command.name, words)
