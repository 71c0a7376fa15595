"""Runs `historian`: in this process, which is quick, or as a process of its own."""

import contextlib
import csv
import io
import json
import logging
import subprocess
import sys
from dataclasses import dataclass

from historian.cli import main

COMMAND = (sys.executable, "-m", "historian")


@dataclass(frozen=True)
class Result:
    code: int
    out: str
    err: str

    def jsonl(self):
        return [json.loads(line) for line in self.out.splitlines()]

    def csv(self):
        return list(csv.DictReader(io.StringIO(self.out)))


def historian(*arguments):
    """Run a command in this process. An exception that would be a traceback is raised."""
    out, err = io.StringIO(), io.StringIO()
    root = logging.getLogger()
    handlers, level = root.handlers[:], root.level
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as ended:
            code = ended.code or 0
        finally:
            for handler in set(root.handlers) - set(handlers):
                handler.close()
            root.handlers[:] = handlers
            root.setLevel(level)
    return Result(code, out.getvalue(), err.getvalue())


def run_historian(*arguments, timeout=90, **options):
    """Run a command as a process, to its end. `options` are those of `subprocess.run`."""
    command = [*COMMAND, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)
    return Result(done.returncode, done.stdout, done.stderr)


@contextlib.contextmanager
def start_historian(*arguments, **options):
    """A command running as a process, with text pipes. It is killed if it outlives the block."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    with subprocess.Popen([*COMMAND, *map(str, arguments)], **options) as process:
        try:
            yield process
        finally:
            process.kill()
