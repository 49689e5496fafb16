"""Hands events to subscribers so that none of them can delay or break the scan."""

import logging
import threading
import time
from collections import deque
from collections.abc import Iterable

from acquisition.events import Event, RecordStored, Subscriber

BACKLOG_BYTES = 32 * 2**20
_BYTES_PER_EVENT = 2048
_PARTING_WAIT_S = 5.0

_log = logging.getLogger(__name__)


class Broadcast:
    """Each subscriber has its own thread and a bounded backlog, which loses its oldest events."""

    def __init__(self, subscribers: Iterable[Subscriber]) -> None:
        self._deliveries = [_Delivery(subscriber) for subscriber in subscribers]

    def __call__(self, event: Event) -> None:
        for delivery in self._deliveries:
            delivery.post(event)

    def close(self) -> None:
        """Give the subscribers a moment to catch up. Slower ones go on in the background."""
        for delivery in self._deliveries:
            delivery.post(None)
        deadline = time.monotonic() + _PARTING_WAIT_S
        for delivery in self._deliveries:
            delivery.thread.join(max(deadline - time.monotonic(), 0))


class _Delivery:
    def __init__(self, subscriber: Subscriber) -> None:
        self._subscriber = subscriber
        self._backlog: deque[Event | None] = deque()
        self._bytes = 0
        self._changed = threading.Condition()
        self.thread = threading.Thread(target=self._deliver, name="subscriber", daemon=True)
        self.thread.start()

    def post(self, event: Event | None) -> None:
        with self._changed:
            while self._bytes > BACKLOG_BYTES:
                self._take()
            self._backlog.append(event)
            self._bytes += _size(event)
            self._changed.notify()

    def _take(self) -> Event | None:
        event = self._backlog.popleft()
        self._bytes -= _size(event)
        return event

    def _next(self) -> Event | None:
        with self._changed:
            self._changed.wait_for(lambda: self._backlog)
            return self._take()

    def _deliver(self) -> None:
        reported = False
        while (event := self._next()) is not None:
            try:
                self._subscriber(event)
            except Exception as error:
                if not reported:
                    _log.warning("A viewer of the scan failed (%r). The scan goes on.", error)
                reported = True


def _size(event: Event | None) -> int:
    samples = event.record.samples.nbytes if isinstance(event, RecordStored) else 0
    return _BYTES_PER_EVENT + samples
