"""Implements the Modbus master: the line, the devices on it, and the commissioning tools."""
