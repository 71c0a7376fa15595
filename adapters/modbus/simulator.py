"""Simulates the energy meter that example.toml describes."""

from typing import Any

from historian.sdk import Register
from historian.testing import RegisterSimulator, Wave

_POWER_KW = Wave(75, 30, 50)
_VOLTAGE_V = Wave(400, 6, 35)


class ModbusSimulator(RegisterSimulator):
    def __init__(self, address: int = 5, **common: Any) -> None:
        super().__init__(address, **common)
        self.put(Register(0, "float32"), _POWER_KW)
        self.put(Register(2), lambda now: 10 * _VOLTAGE_V(now))
        self.put(Register(10, "uint32"), lambda now: 10 * _POWER_KW.total(now))
        self.put(Register(100), 40, writable=True)
