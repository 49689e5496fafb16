"""Requests to a running scan."""

from collections import deque
from collections.abc import Callable, Iterator


class ScanControl:
    """Steers one scan from any thread.

    Each request is a single assignment that the engine polls. There is no lock, so a signal
    handler may make a request too.
    """

    def __init__(self) -> None:
        self.pause_requested = False
        self.finish_reason: str | None = None
        self.abort_reason: str | None = None
        self._warnings: deque[str] = deque(maxlen=1000)
        self._ready: Callable[[int], bool] = lambda records_stored: True

    def pause(self) -> None:
        """Close the shutter and wait before the next record."""
        self.pause_requested = True

    def resume(self) -> None:
        self.pause_requested = False

    def toggle_pause(self) -> None:
        self.pause_requested = not self.pause_requested

    def finish(self, reason: str = "finished early by the operator") -> None:
        """End after the present view. The scan counts as complete."""
        self.finish_reason = self.finish_reason or reason

    def abort(self, reason: str = "aborted by the operator") -> None:
        """Turn the laser off and end now. The scan can be resumed."""
        self.abort_reason = self.abort_reason or reason

    def warn(self, message: str) -> None:
        """Have a warning stored with the scan and sent to its subscribers."""
        self._warnings.append(message)

    def pace(self, ready: Callable[[int], bool]) -> None:
        """Hold each view back until ``ready(records stored)``. For simulated benches only."""
        self._ready = ready

    def is_held_back(self, records_stored: int) -> bool:
        return not self._ready(records_stored)

    def take_warnings(self) -> Iterator[str]:
        while self._warnings:
            yield self._warnings.popleft()
