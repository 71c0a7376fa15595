"""The host's clocks, as an argument that tests can replace."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from historian import host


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


SYSTEM_CLOCK = Clock()
