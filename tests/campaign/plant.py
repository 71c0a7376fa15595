"""Instruments on pseudo-terminals and loopback sockets, whose replies meet faults at random."""

import heapq
import itertools
import selectors
import socket
import struct
import threading
import time
from collections import Counter, defaultdict, deque
from contextlib import suppress
from functools import partial
from random import Random

from historian.host import PseudoTerminal
from tests.campaign import frames
from tests.campaign.faults import FAULTS, TIMEOUT_SECONDS, Case
from tests.campaign.frames import Stamp

_SEND_WITHIN_SECONDS = 3.6 * TIMEOUT_SECONDS
"""On a serial line, what a busy machine has delayed for longer is lost instead."""
_PROMISED_SECONDS = 4.2 * TIMEOUT_SECONDS
_COPY_WITHIN_SECONDS = 2 * TIMEOUT_SECONDS


class Plant:
    """One thread serves every line while the `with` block lasts."""

    def __init__(self, folder, seed):
        self.folder, self.seed = folder, seed
        self.lines = []
        self.faults = Counter()
        self.journal = deque(maxlen=1_000_000)
        """The stamp of each reply that met a fault, and what was sent in its place."""
        self.calm = False
        self.selector = selectors.DefaultSelector()
        self.began = time.monotonic()
        self.heard_after = 0.0
        """The requests now being read were sent no earlier."""
        self._timers, self._order = [], itertools.count()
        self._stopping = False
        self._thread = threading.Thread(target=self._serve, name="plant", daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stopping = True
        self._thread.join()
        for line in self.lines:
            line.close()
        self.selector.close()

    def now(self):
        return time.monotonic() - self.began

    def at(self, when, act):
        heapq.heappush(self._timers, (when, next(self._order), act))

    def _serve(self):
        while not self._stopping:
            looked_at = self.now()
            wait = min(self._timers[0][0] - looked_at, 0.01) if self._timers else 0.01
            for key, _ in self.selector.select(wait):
                key.data()
            self.heard_after = looked_at
            while self._timers and self._timers[0][0] <= self.now():
                heapq.heappop(self._timers)[2]()


class Line:
    """`share` of its replies meet one of `faults`. It joins the plant, which has yet to start."""

    def __init__(self, plant, transport, framing, share=0.0, faults=tuple(FAULTS)):
        self.plant, self.transport, self.framing, self.share = plant, transport, framing, share
        self.number = len(plant.lines)
        self.requests = self.connections = 0
        self.stamps = None
        """If a list, it gets the time of each stamp."""
        self.overdue = []
        """When a reply left later than is promised, because this process was held up."""
        self._random = Random(f"{plant.seed}/{self.number}")
        self._faults = [name for name in faults if transport in FAULTS[name].where]
        self._weights = [FAULTS[name].weight for name in self._faults]
        self._peers, self._mute = {}, set()
        self._sent = defaultdict(partial(deque, maxlen=3))
        self._last_ms = defaultdict(int)
        self._plugged = True
        if transport == "pty":
            self.port = plant.folder / f"tty{self.number}"
            self._plug()
        else:
            # It stays bound while unplugged, so that no other program can take its number.
            self._listener = socket.create_server(("127.0.0.1", 0))
            self.port = f"{transport}://127.0.0.1:{self._listener.getsockname()[1]}"
            plant.selector.register(self._listener, selectors.EVENT_READ, self._accept)
        plant.lines.append(self)

    def close(self):
        for peer in list(self._peers):
            self.hang_up(peer)
        if self.transport != "pty":
            self._listener.close()

    def hang_up(self, peer):
        del self._peers[peer]
        self._mute.discard(peer)
        self.plant.selector.unregister(peer)
        peer.close()

    def reset(self, peer):
        peer.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.hang_up(peer)

    def go_mute(self, peer):
        self._mute.add(peer)

    def unplug(self, peer):
        self._plugged = False
        if self.transport == "pty":
            self.port.unlink()
        self.hang_up(peer)
        self.plant.at(self.plant.now() + self._random.uniform(0.05, 1.0), self._plug)

    def _plug(self):
        self._plugged = True
        if self.transport == "pty":
            terminal = PseudoTerminal()
            self._add(terminal)
            self.port.symlink_to(terminal.name)

    def _accept(self):
        with suppress(OSError):
            peer, _ = self._listener.accept()
            peer.setblocking(False)
            peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._add(peer)
            if not self._plugged:
                self.reset(peer)

    def _add(self, peer):
        self.connections += 1
        self._peers[peer] = b""
        self.plant.selector.register(peer, selectors.EVENT_READ, partial(self._receive, peer))

    def _receive(self, peer):
        data = b""
        with suppress(OSError):
            data = peer.recv(4096)
        if not data:
            self.hang_up(peer)
        elif peer not in self._mute:
            data, size = self._peers[peer] + data, frames.REQUEST_BYTES[self.framing]
            while len(data) >= size:
                self._answer(peer, data[:size])
                data = data[size:]
            self._peers[peer] = data

    def _answer(self, peer, request):
        now = self.plant.now()
        transaction, unit, register, count = frames.parse(self.framing, request)
        ms = self._last_ms[unit] = max(int(now * 1000), self._last_ms[unit] + 1)
        stamp = Stamp(ms, self.number, unit, register)
        self.requests += 1
        if self.stamps is not None:
            self.stamps.append(ms)
        parts = [frames.wrap(self.framing, transaction, unit, frames.reply(stamp, count))]
        if not self.plant.calm and self._random.random() < self.share:
            parts = self._spoil(request, parts[0], stamp)
            self.plant.journal.append((stamp, parts))
        elif self.share:
            self._sent[unit].append((self.plant.heard_after, register, parts[0]))
        for part in parts:
            if isinstance(part, float):
                now += part
            else:
                self.plant.at(now, partial(self._act, peer, part, self.plant.heard_after))

    def _spoil(self, request, reply, stamp):
        random, wrap = self._random, partial(frames.wrap, self.framing)
        transaction, unit, _, count = frames.parse(self.framing, request)
        other = frames.reply(stamp._replace(unit=15), count)
        stale = self.framing == "tcp" and random.random() < 0.5
        foreign = wrap(transaction - 1, unit, other) if stale else wrap(transaction, 15, other)
        [name] = random.choices(self._faults, self._weights)
        self.plant.faults[name] += 1
        case = Case(random, request, reply, foreign, wrap(transaction, unit, b"\x83\x0b"))
        copies = self._copy(stamp) if random.random() < 0.1 else []
        return [*copies, *FAULTS[name].parts(case)]

    def _copy(self, stamp):
        """On top of the other fault: the unit's reply to another request, once more."""
        for each in self._sent[stamp.unit]:
            asked_at, register, frame = each
            if register != stamp.register and self.plant.now() < asked_at + _COPY_WITHIN_SECONDS:
                self._sent[stamp.unit].remove(each)
                self.plant.faults["earlier reply again"] += 1
                return [frame]
        return []

    def _act(self, peer, part, asked_at):
        if peer not in self._peers:
            return
        if isinstance(part, str):
            getattr(self, part)(peer)
        elif self.framing == "tcp" or self.plant.now() < asked_at + _SEND_WITHIN_SECONDS:
            with suppress(OSError):
                peer.send(part)
            if self.framing != "tcp" and self.plant.now() > asked_at + _PROMISED_SECONDS:
                self.overdue.append(self.plant.now())

    def tables(self, units, points, interval, timeout=f"{TIMEOUT_SECONDS}s", retries=1):
        """The configuration of this bus, whose devices are named `b<bus>u<unit>`."""
        bus = f"b{self.number}"
        text = f'[buses.{bus}]\nport = "{self.port}"\ntimeout = "{timeout}"\nretries = {retries}\n'
        if self.framing != "tcp":
            text += f'framing = "{self.framing}"\nbaud = 115200\n'
        for unit in range(1, units + 1):
            text += f'[devices.{bus}u{unit}]\nadapter = "modbus"\nbus = "{bus}"\n'
            text += f'address = {unit}\ninterval = "{interval}"\n'
            for point in points:
                register = frames.BLOCKS[point]
                text += f'points.{point} = {{ register = {register}, type = "uint48" }}\n'
            if "third" in points:
                text += 'points.total = { register = 403, type = "uint32", counter = true }\n'
        return text
