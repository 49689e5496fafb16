"""Waits that have a deadline and can be cancelled."""

import time
from collections.abc import Callable, Iterator

from instruments.errors import WaitCancelledError

# Called many times a second during a wait, which ends if it returns true or raises.
Cancel = Callable[[], bool] | None

_CANCEL_INTERVAL_S = 0.02


def check_cancel(cancel: Cancel) -> None:
    if cancel is not None and cancel():
        raise WaitCancelledError("The wait was cancelled.")


def pause(seconds: float, cancel: Cancel = None) -> None:
    end = time.monotonic() + seconds
    check_cancel(cancel)
    while (left := end - time.monotonic()) > 0:
        time.sleep(min(left, _CANCEL_INTERVAL_S))
        check_cancel(cancel)


def polls(limit_s: float, interval_s: float, cancel: Cancel = None) -> Iterator[None]:
    """Yield at once, then every ``interval_s``, and a last time once ``limit_s`` is over."""
    deadline = time.monotonic() + limit_s
    while True:
        last = time.monotonic() >= deadline
        yield
        if last:
            return
        pause(interval_s, cancel)
