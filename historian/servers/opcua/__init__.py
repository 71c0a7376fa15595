"""A read-only OPC UA server, in a process of its own so that no client can delay polling.

The collector's side (`listener`, `feed`, `certificate`) never imports asyncua. The server's side
begins in `process`, and sees only `messages` and the store.
"""
