"""The host's clocks, as an argument that tests can replace."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from historian import host

_HELD_UP_SECONDS = 0.005


@dataclass(frozen=True)
class Clock:
    """`wall` stamps records and may step either way; `monotonic` measures every interval."""

    wall: Callable[[], float] = time.time
    monotonic: Callable[[], float] = time.monotonic
    sleep: Callable[[float], None] = time.sleep
    is_synchronised: Callable[[], bool | None] = host.clock_is_synchronised

    def now_ms(self) -> int:
        """Milliseconds since 1970, UTC."""
        return int(self.wall() * 1000)

    def ms_at(self, moment: float) -> int:
        """Likewise for a recent moment of `monotonic`."""
        while True:
            now, wall = self.monotonic(), self.wall()
            if self.monotonic() - now < _HELD_UP_SECONDS:  # Else the two are of different moments.
                return int((wall - (now - moment)) * 1000)


SYSTEM_CLOCK = Clock()
