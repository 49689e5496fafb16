"""A scripted instrument on a loopback socket, which knows nothing but bytes."""

import select
import socket
import threading
import time
from contextlib import suppress

HANG_UP = object()


class Peer:
    """Plays a script of (request, reply...) rows, and checks on exit that nothing else was said.

    A reply is bytes, seconds to wait, or HANG_UP. A client may reconnect at any point.
    """

    def __init__(self, *script):
        self.script = [(row,) if isinstance(row, bytes) else row for row in script]
        self.heard = b""
        self.arrivals = []
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.number = self._listener.getsockname()[1]
        self.url = f"socket://127.0.0.1:{self.number}"
        self.visa_socket = f"TCPIP::127.0.0.1::{self.number}::SOCKET"
        self.prologix = f"PRLGX-TCPIP::127.0.0.1::{self.number}::INTFC"
        self._client = None
        self._ending = False
        self._thread = threading.Thread(target=self._play, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, error, *_):
        self._ending = True
        self._thread.join()
        left_open = self._client is not None
        self._hang_up()
        self._listener.close()
        assert self.heard == b"".join(row[0] for row in self.script)
        assert error or not left_open, "the port was not released"

    def _play(self):
        expected = b""
        for request, *replies in self.script:
            expected += request
            while len(self.heard) < len(expected):
                if not self._receive():
                    return
            self.arrivals.append(time.monotonic())
            for reply in replies:
                self._reply(reply)
        while self._receive():
            pass

    def _reply(self, reply):
        if reply is HANG_UP:
            self._hang_up()
        elif isinstance(reply, float):
            time.sleep(reply)
        elif self._client:
            with suppress(OSError):
                self._client.sendall(reply)

    def _receive(self):
        ending = self._ending
        if not select.select([self._client or self._listener], [], [], 0.01)[0]:
            return not ending
        if self._client is None:
            self._client = self._listener.accept()[0]
            self._client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return True
        data = b""
        with suppress(OSError):
            data = self._client.recv(4096)
        self.heard += data
        if not data:
            self._hang_up()
        return True

    def _hang_up(self):
        if self._client:
            self._client.close()
            self._client = None
