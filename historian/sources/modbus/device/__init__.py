"""Runs one adapter against one instrument, and turns what it reads into findings."""
