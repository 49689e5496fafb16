"""One client's connection to one simulated instrument."""

import math
import socket
import time
from collections import deque

# A client that sends no terminator, or reads nothing, must not fill the memory.
_MAX_UNFRAMED_BYTES = 65_536
_MAX_QUEUED_REPLIES = 1_000
_PIECE_GAP_S = 50e-6


class Link:
    """A non-blocking socket whose output keeps its order, however late a part of it is."""

    def __init__(self, connection: socket.socket, piece_bytes: int | None):
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.socket = connection
        self.inbox = b""
        self.ended = False
        # Whether the client has stopped taking bytes for now.
        self.full = False
        self._piece_bytes = piece_bytes
        self._outbox: deque[tuple[float, memoryview]] = deque()

    @property
    def next_send(self) -> float:
        return self._outbox[0][0] if self._outbox and not self.full else math.inf

    def receive(self) -> None:
        try:
            data = self.socket.recv(_MAX_UNFRAMED_BYTES)
            # Or a client's next small write waits 40 ms for the acknowledgement.
            if quick := getattr(socket, "TCP_QUICKACK", None):
                self.socket.setsockopt(socket.IPPROTO_TCP, quick, 1)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        self.inbox = self.inbox[-_MAX_UNFRAMED_BYTES:] + data
        self.ended |= not data

    def send(self, data: bytes, delay_s: float = 0.0) -> None:
        if data and len(self._outbox) < _MAX_QUEUED_REPLIES:
            self._outbox.append((time.monotonic() + delay_s, memoryview(data)))

    def flush(self) -> None:
        self.full = False
        now = time.monotonic()
        while self._outbox and self._outbox[0][0] <= now:
            due, data = self._outbox[0]
            try:
                sent = self.socket.send(data[: self._piece_bytes])
            except BlockingIOError:
                self.full = True
                return
            except OSError:
                # The client has gone, but its last commands may still be waiting to be read.
                self._outbox.clear()
                return
            self._outbox.popleft()
            if sent < len(data):
                self._outbox.appendleft((due + _PIECE_GAP_S, data[sent:]))
