"""Reads the files that users bring, however an editor or a spreadsheet saved them."""
