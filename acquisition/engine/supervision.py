"""A scan's state, and the places where requests and faults reach its thread."""

import logging
import time
from collections.abc import Callable
from contextlib import suppress

from acquisition.control import ScanControl
from acquisition.errors import AcquisitionError
from acquisition.events import Event, StateChanged, Warned
from acquisition.safety.beam import Beam
from acquisition.storage import ScanWriter

TRANSITIONS = {
    "idle": {"starting", "stopping"},
    "starting": {"running", "stopping"},
    "running": {"paused", "stopping"},
    "paused": {"running", "stopping"},
    "stopping": set(),
}
_POLL_S = 0.01

_log = logging.getLogger(__name__)


class ScanAborted(AcquisitionError):
    """The operator or a signal ended the scan."""

    def __init__(self, reason: str) -> None:
        super().__init__(f"The scan was stopped: {reason}.")


def log_warnings(event: Event) -> None:
    """A subscriber, because a frozen terminal blocks whoever writes to it."""
    if isinstance(event, Warned):
        _log.warning("%s", event.message)


class Supervisor:
    def __init__(
        self,
        control: ScanControl,
        beam: Beam,
        writer: ScanWriter,
        announce: Callable[[Event], None],
    ) -> None:
        self.control = control
        self.announce = announce
        self.state = "idle"
        self.paused_s = 0.0
        self._beam, self._writer = beam, writer

    def enter(self, state: str) -> None:
        if state not in TRANSITIONS[self.state]:
            raise RuntimeError(f"a scan cannot go from {self.state} to {state}")
        self.state = state
        self.announce(StateChanged(state))

    def tick(self) -> bool:
        """Called throughout every wait, also as a driver's ``cancel``. Raises to end the scan."""
        if self.control.abort_reason:
            raise ScanAborted(self.control.abort_reason)
        self._beam.vouch()
        self.pass_on_warnings()
        return False

    def wait_while(self, condition: Callable[[], bool]) -> None:
        while not self.tick() and condition():
            time.sleep(_POLL_S)

    def checkpoint(self) -> None:
        """Where a pause lands: nothing is half done, so no work is lost or doubled."""
        if self.state == "running" and self.pause_is_due():
            self._beam.shut()
            self.enter("paused")
            since = time.monotonic()
            self.wait_while(self.pause_is_due)
            self.paused_s += time.monotonic() - since
            self.enter("running")

    def pause_is_due(self) -> bool:
        return self.control.pause_requested and not self.control.finish_reason

    def pass_on_warnings(self) -> None:
        for message in self.control.take_warnings():
            self.announce(Warned(message))
            with suppress(AcquisitionError):  # A full disk is reported with the next record.
                self._writer.warn(message)
