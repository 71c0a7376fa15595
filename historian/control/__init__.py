"""Runs the operations of commands that need a port or must write to the store.

A running collector has exclusive use of both, so it then performs the operation for the command.
Otherwise the command performs the operation in its own process.
"""
