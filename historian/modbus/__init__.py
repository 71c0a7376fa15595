"""The Modbus protocol: bytes in, values out, no I/O."""
