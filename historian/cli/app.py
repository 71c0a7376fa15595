"""Finds the command, runs it, and turns the way it ended into a message and an exit code.

Help uses Typer's plain formatter: importing its Rich one takes longer than everything else.
"""

import gc
import inspect
import io
import os
import re
import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperArgument, TyperCommand, TyperGroup

from historian import __version__
from historian.cli.commands import COMMANDS
from historian.cli.terminal import note
from historian.model.errors import Failure, UsageError

_BY_NAME = {command.name: command for group in COMMANDS.values() for command in group}
_OBJECTS_BETWEEN_COLLECTIONS = 30_000
"""More than a batch of polls holds. At the usual 700, it is searched for cycles over and over."""
_ORDINARY_OPENING = re.compile(r"(a|an|cannot|no|the) (?!has |is |cannot )")
"""Any other word in small letters that opens a message is a name, and stays as it is."""
_REWORDED = {
    "a valid number": "write a number like 1234.5, with a decimal point and no unit.",
    "a valid integer": "write a whole number.",
}


def _load(name: str) -> Any:
    module, _, attribute = _BY_NAME[name].target.partition(":")
    target = getattr(import_module(f"historian.cli.{module}"), attribute)
    holder = typer.Typer(add_completion=False, rich_markup_mode=None)
    if isinstance(target, typer.Typer):
        holder.add_typer(target, name=name, no_args_is_help=True)
    else:
        settings = {"ignore_unknown_options": _BY_NAME[name].signed}
        holder.command(name, context_settings=settings)(target)
    command = typer.main.get_group(holder).commands[name]
    _tidy_help(command)
    return command


def _tidy_help(command: Any) -> None:
    text, *examples = re.split(r"\n\n(?=Examples?:)", inspect.cleandoc(command.help or ""))
    command.help = text
    # A paragraph that opens with a backspace is not wrapped.
    command.epilog = "".join(f"\b\n{example}" for example in examples)
    for parameter in command.params:
        if isinstance(parameter, TyperArgument):
            # Typer would show its Python type, such as <list[str]>.
            vars(parameter)["display_type_rich"] = lambda ctx: ""
            if parameter.required:
                # And it would write {DEVICE}, as if the braces were to be typed.
                vars(parameter)["_usage_display_name"] = partial(str, parameter.metavar)
    for subcommand in getattr(command, "commands", {}).values():
        _tidy_help(subcommand)


class _LazyGroup(TyperGroup):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        # Typer suggests these names for a mistyped one.
        self.commands = {name: TyperCommand(name) for name in _BY_NAME}

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        return _load(cmd_name) if cmd_name in _BY_NAME else None

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        if args and args[0].startswith(("-c", "--config")):
            raise UsageError("Options follow the command: historian COMMAND -c FILE")
        return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except typer.BadParameter as error:
            # Typer passes on pydantic's words.
            said = error.message.removeprefix("Value error, ")
            error.message = next((ours for key, ours in _REWORDED.items() if key in said), said)
            raise

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, _BY_NAME), default=0)
        for heading, commands in COMMANDS.items():
            if commands:
                with formatter.section(heading):
                    formatter.write_dl([(c.name.ljust(width), c.summary) for c in commands])


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"historian {__version__}")
        raise typer.Exit


_app = typer.Typer(
    cls=_LazyGroup,
    add_completion=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="'historian COMMAND --help' explains a command, with an example.",
)


@_app.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Show the version and exit."
        ),
    ] = False,
) -> None:
    """Field Historian polls Modbus instruments, keeps every sample on disk and forwards it to
    InfluxDB."""
    if context.invoked_subcommand is None:
        print(context.get_help())


def run_command(arguments: Sequence[str] | None) -> NoReturn:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    for stream in ("stdout", "stderr"):
        if getattr(sys, stream) is None:  # Closed, as by `2>&-`. Work that is done must exit 0.
            setattr(sys, stream, Path(os.devnull).open("w", encoding="utf-8"))  # noqa: SIM115
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A terminal that lacks "³" must not end the command.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        try:
            typer.main.get_command(_app).main(arguments, prog_name="historian")
        finally:
            sys.stdout.flush()
    except Failure as failure:
        _complain(str(failure))
        sys.exit(failure.exit_code)
    except OSError as error:
        # Python flushes again as it exits, and would complain again.
        _abandon_output()
        if not isinstance(error, BrokenPipeError):
            place = f"{error.filename}: " if error.filename else ""
            _complain(f"{place}{error.strerror or error}")
        sys.exit(1)
    sys.exit(0)


def _complain(message: str) -> None:
    """Many messages also serve as a clause of another. Here each becomes a sentence."""
    if _ORDINARY_OPENING.match(message):
        message = message[0].upper() + message[1:]
    if "\n" not in message and not message.endswith((".", "?", "…", "'")):
        message += "."
    note(f"Error: {message}")


def _abandon_output() -> None:
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
