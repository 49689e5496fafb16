"""The guard: a process of its own that darkens the laser when the scan no longer can.

It reads its orders from standard input, then single bytes: `BEAT` while the scan is well, and
`RELEASE` once the laser is off. It imports little, and all of it before it says `READY`.
"""

import os
import pickle
import queue
import signal
import sys
import threading
import time
from contextlib import suppress
from typing import Any

import psutil

from acquisition.safety.bench_lock import GUARD_SUFFIX, link_lock
from instruments.registry import driver_class

READY, TRIPPED, BEAT, RELEASE = b"R", b"T", b".", b"x"
STILL_FIRING = (
    "*** THE LASER MAY STILL BE FIRING. Keep your eye protection on, close the manual shutter and "
    "stop the laser at its front panel. ***"
)
_PATIENCE_S = 10.0
_TICK_S = 0.05
_ERROR_BOX_ON_TOP = 0x1010


def main() -> None:
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGTSTP", "SIGTTOU", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    try:
        orders = pickle.load(sys.stdin.buffer)
        scan = psutil.Process(orders["pid"])
    except (EOFError, psutil.NoSuchProcess):
        return  # The scan ended before it could have fired.
    laser = driver_class("laser", orders["driver"])(**orders["settings"])
    # The next scan waits for this lock, so that it cannot be darkened by this one's guard.
    with link_lock(orders["port"], GUARD_SUFFIX):
        _tell(READY)
        is_safe = _watch(scan, laser, orders["hang_timeout_s"])
    if not is_safe and sys.platform == "win32":
        import ctypes

        # There the guard has no console to write to.
        ctypes.windll.user32.MessageBoxW(None, STILL_FIRING, "pascan", _ERROR_BOX_ON_TOP)


def _watch(scan: psutil.Process, laser: Any, hang_timeout_s: float) -> bool:
    """False if the laser may still be firing."""
    messages: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(messages,), daemon=True).start()
    # Silence is counted in ticks, so that a computer waking from sleep does not look hung.
    armed, silent_ticks = False, 0
    while True:
        try:
            message = messages.get(timeout=_TICK_S)
        except queue.Empty:
            silent_ticks += 1
            # A forked child of the scan may keep the pipe open after the scan has died.
            if not _is_alive(scan):
                break
            hangs = armed and silent_ticks == round(hang_timeout_s / _TICK_S)
            if hangs and not _darken_beside_scan(laser):
                # A serial port has one owner, and only death makes a hung one let go.
                with suppress(psutil.Error):
                    scan.kill()
                return _insist(laser, "The scan hung holding the laser's port, and was killed")
            continue
        if RELEASE in message:
            return True
        if not message:
            break
        armed, silent_ticks = True, 0
    return not armed or _insist(laser, "The scan ended without turning the laser off")


def _listen(messages: queue.SimpleQueue[bytes]) -> None:
    with suppress(OSError):
        while message := os.read(sys.stdin.fileno(), 4096):
            messages.put(message)
    messages.put(b"")


def _is_alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def _darken_beside_scan(laser: Any) -> bool:
    _tell(TRIPPED)
    if is_dark := _darken(laser):
        _say("The scan hangs or is stopped, so its guard turned the laser off.")
    return is_dark


def _insist(laser: Any, cause: str) -> bool:
    started, warned = time.monotonic(), False
    while not _darken(laser):
        waited_s = time.monotonic() - started
        if waited_s > 1.5 and not warned:
            _say(f"{cause}, and its guard cannot reach the laser.\n{STILL_FIRING}")
            warned = True
        if waited_s > _PATIENCE_S:
            return False
        time.sleep(_TICK_S)
    _say(f"{cause}. Its guard turned the laser off.")
    return True


def _darken(laser: Any) -> bool:
    try:
        laser.make_dark()
    except Exception:
        return False
    finally:
        with suppress(Exception):
            laser.disconnect()
    return True


def _tell(message: bytes) -> None:
    with suppress(OSError):
        os.write(sys.stdout.fileno(), message)


def _say(text: str) -> None:
    """A terminal that is gone or frozen must not hold the guard up."""

    def write() -> None:
        with suppress(OSError):
            os.write(2, f"\n{text}\n".encode())

    writer = threading.Thread(target=write, daemon=True)
    writer.start()
    writer.join(0.2)


if __name__ == "__main__":
    main()
