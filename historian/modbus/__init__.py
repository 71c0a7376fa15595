"""Encodes and decodes the Modbus protocol. Nothing in this package does any I/O."""
