"""Simulates a FLOW 38 on a water main."""

from typing import Any

from historian.sdk import Register, TableName
from historian.testing import Refuse, RegisterSimulator, Wave

_FLOW_M3H = Wave(42, 18)
_REVERSE_M3 = 53.4
_USER_RESET_AT_M3 = 120_000


class Flow38Simulator(RegisterSimulator):
    """A simulated FLOW 38. The steps are the values of the display's last digits, in m³ and m³/h.

    The manual does not say whether Σ is `net`, and it shows no read of more than 8 registers.
    """

    functions = (3,)

    def __init__(
        self,
        address: int = 1,
        *,
        volume_step: float = 0.001,
        flow_step: float = 0.01,
        net: bool = True,
        max_registers: int = 13,
        **common: Any,
    ) -> None:
        super().__init__(address, **common)
        self.error_code = 0
        self._max_registers = max_registers
        forward, reverse = _FLOW_M3H.total, -_REVERSE_M3 if net else _REVERSE_M3
        self.put(Register(0x00, "uint32"), 3_813_000 + address)
        self.put(Register(0x02, "uint32"), lambda now: (forward(now) + reverse) / volume_step)
        self.put(Register(0x04, "uint32"), lambda now: forward(now) / volume_step)
        self.put(Register(0x06, "uint32"), round(_REVERSE_M3 / volume_step))
        self.put(
            Register(0x08, "uint32"), lambda now: (forward(now) - _USER_RESET_AT_M3) / volume_step
        )
        self.put(Register(0x0A, "int32"), lambda now: round(_FLOW_M3H(now) / flow_step))
        self.put(Register(0x0C), lambda _: self.error_code)

    def read(self, table: TableName, start: int, count: int) -> bytes:
        if start in (1, 3, 5, 7, 9, 11) or count > self._max_registers:
            raise Refuse(2)
        return super().read(table, start, count)
