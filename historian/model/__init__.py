"""The records and small functions that all layers share. This package imports no other layer."""
