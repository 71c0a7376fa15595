"""The read-only Modbus server. It answers from memory, and never reaches an instrument.

`tcp.py` and `rtu.py` receive the requests, and `responder.py` passes each read to a `Unit`.
"""
