"""Finds the command, runs it, and turns an error into a message and an exit code.

Help uses Typer's plain formatter, because its Rich formatter is slow to import.
"""

import gc
import inspect
import io
import os
import re
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperArgument, TyperCommand, TyperGroup, TyperOption

from historian import __version__
from historian.cli.commands import COMMANDS
from historian.cli.terminal import note
from historian.model.errors import Failure, UsageError, as_sentence

_BY_NAME = {command.name: command for group in COMMANDS.values() for command in group}
_OBJECTS_BETWEEN_COLLECTIONS = 30_000
"""More objects than a batch of polls has. With the default of 700, collecting wastes time."""
_REWORDED = {
    "a valid number": "write a number like 1234.5, with a decimal point and no unit.",
    "a valid integer": "write a whole number.",
}


class _Command(TyperCommand):
    """A command whose help ends with its examples, and shows each argument as a plain name."""

    def __init__(self, name: str, *, help: str | None = None, **settings: Any) -> None:
        text, *examples = re.split(r"\n\n(?=Examples?:)", inspect.cleandoc(help or ""))
        # A paragraph that starts with a backspace is not wrapped.
        settings["epilog"] = "".join(f"\b\n{example}" for example in examples)
        super().__init__(name, help=text, **settings)

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        # Typer writes {DEVICE}, as if the user had to type the braces.
        return [re.sub("[{}]", "", piece) for piece in super().collect_usage_pieces(ctx)]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        for heading, kind in (("Arguments", TyperArgument), ("Options", TyperOption)):
            found = (p.get_help_record(ctx) for p in self.get_params(ctx) if isinstance(p, kind))
            # Typer adds an argument's Python type to its name, as in "POINT <list[str]>".
            if rows := [(re.sub(r"^([^-]\S*) <.*", r"\1", a), b) for a, b in filter(None, found)]:
                with formatter.section(heading):
                    formatter.write_dl(rows)


def _load(name: str) -> Any:
    module, _, attribute = _BY_NAME[name].target.partition(":")
    target = getattr(import_module(f"historian.cli.{module}"), attribute)
    holder = typer.Typer(add_completion=False, rich_markup_mode=None)
    if isinstance(target, typer.Typer):
        for subcommand in target.registered_commands:
            subcommand.cls = _Command
        holder.add_typer(target, name=name, no_args_is_help=True)
    else:
        settings = {"ignore_unknown_options": _BY_NAME[name].signed}
        holder.command(name, cls=_Command, context_settings=settings)(target)
    return typer.main.get_group(holder).commands[name]


class _LazyGroup(TyperGroup):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        # Typer suggests these names for a mistyped one.
        self.commands = {name: TyperCommand(name) for name in _BY_NAME}

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        return _load(cmd_name) if cmd_name in _BY_NAME else None

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        if args and args[0].startswith(("-c", "--config")):
            raise UsageError("Put options after the command: historian COMMAND -c FILE")
        return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except typer.BadParameter as error:
            # Typer repeats pydantic's message, which is written for programmers.
            text = error.message.removeprefix("Value error, ")
            error.message = next((ours for key, ours in _REWORDED.items() if key in text), text)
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
        if getattr(sys, stream) is None:  # A stream closed by `2>&-` is not an error.
            setattr(sys, stream, Path(os.devnull).open("w", encoding="utf-8"))  # noqa: SIM115
    if isinstance(sys.stdout, io.TextIOWrapper):
        # The command must not fail on a terminal that cannot show "³".
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        try:
            typer.main.get_command(_app).main(arguments, prog_name="historian")
        finally:
            sys.stdout.flush()
    except Failure as failure:
        _print_error(str(failure))
        sys.exit(failure.exit_code)
    except OSError as error:
        # Python flushes again when it exits, and would report the same error again.
        _discard_output()
        if not isinstance(error, BrokenPipeError):
            place = f"{error.filename}: " if error.filename else ""
            _print_error(f"{place}{error.strerror or error}")
        sys.exit(1)
    sys.exit(0)


def _print_error(message: str) -> None:
    note(f"Error: {as_sentence(message)}")


def _discard_output() -> None:
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
