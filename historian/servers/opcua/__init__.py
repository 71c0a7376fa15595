"""A read-only OPC UA server. It runs in a child process, so that no client can delay polling.

`listener`, `feed` and `certificate` run in the collector and never import asyncua. The child starts
in `process`. It gets live values as `messages`, and reads the past through `History`.
"""
