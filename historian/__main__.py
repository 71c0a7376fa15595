"""`python -m historian`."""

from historian.cli import main

main()
