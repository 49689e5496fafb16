"""The laser during a scan, watched by a thread that need not wait for the scan's own."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress

from acquisition.config import Config
from acquisition.config.model import is_tunable
from acquisition.control import ScanControl
from acquisition.errors import AcquisitionError
from acquisition.events import Event, LaserChanged
from acquisition.retrying import Retrying
from acquisition.safety.guard import Guard
from acquisition.safety.guard_process import STILL_FIRING
from instruments.errors import LaserNotDarkError
from instruments.roles import Laser

_WATCH_INTERVAL_S = 0.02
_INTERLOCK_INTERVAL_S = 0.5
# One query may wait for an old answer, two markers and its own answer.
_TIMEOUTS_PER_QUERY = 4


class Beam:
    """The watcher darkens the laser on an abort or a fault, and shuts it while the scan stalls."""

    def __init__(
        self,
        laser: Laser,
        config: Config,
        control: ScanControl,
        announce: Callable[[Event], None],
        guard: Guard | None,
    ) -> None:
        self.is_open = False
        self.is_dark = True
        self._laser, self._control, self._announce, self._guard = laser, control, announce, guard
        self._retrying = Retrying(config.scan.retries, control.warn)
        self._stall_s = config.safety.hang_timeout_s
        self._query_s = _TIMEOUTS_PER_QUERY * getattr(config.laser.settings, "timeout_s", 1.0)
        self._lock = threading.RLock()
        self._ended = threading.Event()
        self._watcher = threading.Thread(target=self._watch, name="beam", daemon=True)
        self._fault: Exception | None = None
        self._tuned_to: float | None = None
        self._scan_seen_at = self._laser_heard_at = time.monotonic()

    def start(self, tick: Callable[[], bool]) -> None:
        """Start the pump, with the shutter closed."""
        if self._guard:
            self._guard.arm(self._is_watched, tick)
        self.is_dark = False
        self._laser_heard_at = time.monotonic()
        self._watcher.start()
        self._retrying(lambda: self._laser.start(cancel=tick))

    def vouch(self) -> None:
        """How the scan's thread shows that it is alive. Raises what went wrong meanwhile."""
        self._scan_seen_at = time.monotonic()
        if self._fault:
            raise self._fault

    def check_interlocks(self) -> None:
        self._retrying(self._ask_interlocks)
        self._check_guard()

    def open(self) -> None:
        with self._lock:
            self.vouch()
            if not (self.is_open or self._ended.is_set() or self._control.abort_reason):
                self._announce(LaserChanged(True))
                self._switch(self._laser.open_shutter)
                self.is_open = True

    def shut(self) -> None:
        with self._lock:
            if self.is_open:
                self.is_open = False
                self._switch(self._laser.close_shutter)
                self._announce(LaserChanged(False))

    def tune(self, wavelength_nm: float, tick: Callable[[], bool]) -> float:
        """Returns the wavelength really set. No light passes on the way there."""
        laser = self._laser
        wanted = wavelength_nm > 0 and wavelength_nm != self._tuned_to
        if wanted and is_tunable(laser):
            self.shut()
            self._tuned_to = None
            self._retrying(lambda: laser.set_wavelength(wavelength_nm, cancel=tick))
            self._tuned_to = wavelength_nm
        return laser.wavelength_nm

    def darken(self) -> None:
        """For good. Safe to call twice; raises unless the laser is known to be off."""
        self._ended.set()
        with self._lock:
            if self.is_dark:
                return
            try:
                self._make_dark()
            except Exception as error:
                self._announce(LaserChanged(None))
                raise LaserNotDarkError(f"{error}\n{STILL_FIRING}") from error
            self.is_dark = True

    def _switch(self, command: Callable[[], None]) -> None:
        """With the shutter in an unknown state, no later retry may carry the scan on."""
        try:
            self._retrying(command)
        except Exception as error:
            self._fault = error
            raise

    def _make_dark(self) -> None:
        self.is_open = False
        try:
            self._laser.make_dark()
        except Exception:
            self._laser.make_dark()
        self._announce(LaserChanged(False))

    def _ask_interlocks(self) -> None:
        if self._ended.is_set() or self._control.abort_reason:
            return  # Further tries would keep the port from the commands that end the light.
        try:
            self._laser.check_interlocks()
        finally:
            self._laser_heard_at = time.monotonic()

    def _check_guard(self) -> None:
        if self._guard and self._guard.trouble:
            raise AcquisitionError(self._guard.trouble)

    def _is_watched(self) -> bool:
        """False when the watcher is stuck too, as behind a call that hangs on the laser's port."""
        return time.monotonic() - self._laser_heard_at < _INTERLOCK_INTERVAL_S + self._query_s

    def _watch(self) -> None:
        try:
            while not (self._ended.wait(_WATCH_INTERVAL_S) or self._control.abort_reason):
                self._look()
        except Exception as error:
            self._fault = error
        with self._lock, suppress(Exception):  # `darken` follows, and reports a failure.
            if not self._ended.is_set():
                self._make_dark()

    def _look(self) -> None:
        self._check_guard()
        if time.monotonic() - self._scan_seen_at > self._stall_s:
            self.shut()
        if time.monotonic() - self._laser_heard_at > _INTERLOCK_INTERVAL_S:
            self.check_interlocks()
