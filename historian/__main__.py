"""Runs the `historian` command for `python -m historian`."""

from historian.cli import main

main()
