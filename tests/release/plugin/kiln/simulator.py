import time

from historian.sdk import Register
from historian.testing import Refuse, RegisterSimulator, Simulator, Wave

from . import (
    CLOCK,
    DECIMALS,
    FIRING,
    FIRING_MINUTES,
    FLAME,
    GAS,
    GAS_IN_ERROR,
    MODE,
    MODEL,
    SERIAL,
    SETPOINT,
    STATUS,
    STEP,
    STEP_VALUES,
    TEMPERATURE,
)


class KilnSimulator(RegisterSimulator):
    def __init__(self, address=7, *, framing="rtu", clock=time.time):
        super().__init__(address, framing=framing, clock=clock)
        self.curve = [(60, 200), (120, 600), (90, 1050)]
        fixed = {STATUS: 0, GAS_IN_ERROR: 0, FLAME: 1, MODEL: "KN-1", SERIAL: "A1234", MODE: 1}
        for register, raw in (fixed | {DECIMALS: 1, FIRING: 1, FIRING_MINUTES: 270}).items():
            self.put(register, raw)
        self.put(TEMPERATURE, Wave(9000, swing=500))
        self.put(GAS, Wave(600, 100, period_seconds=60).total)
        self.put(SETPOINT, 1050, writable=True)
        self.put(CLOCK, self._shown, writable=True)
        self.put(STEP, 0, writable=True)
        self.put(STEP_VALUES, self._step)

    def store(self, register, raw):
        if register == STEP and raw >= len(self.curve):
            raise Refuse(3)
        super().store(register, raw)

    def _shown(self, now):
        year, *rest = time.gmtime(now)[:6]
        return bytes((year - 2000, *rest))

    def _step(self, now):
        return b"".join(Register(0).encode(raw) for raw in self.curve[self.get(STEP.address)])


class ScaleSimulator(Simulator):
    functions = ()
    unasked_seconds = 0.5

    def unasked(self):
        return bytes.fromhex("03 02 04D2")
