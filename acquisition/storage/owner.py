"""Who is writing a scan.

The writer puts its identity in a lock file and holds the system's lock on it against other
writers. Readers only look at the identity, so they can never be in a writer's way. From another
computer the process cannot be seen, and the file's time stamp, kept fresh, stands in for it.
"""

import errno
import io
import json
import os
import secrets
import socket
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import psutil

from acquisition.errors import AcquisitionError
from acquisition.storage import disk
from acquisition.storage.names import lock_path

HEARTBEAT_S = 5.0
SILENCE_S = 120.0
# Without locks, rival claims made at the same moment have this long to overwrite each other.
_CONTEST_S = 0.3
_MAX_CLAIM_BYTES = 4096
_OPEN_FLAGS = os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0)


def is_being_written(path: Path) -> bool:
    lock = lock_path(path)
    try:
        with lock.open("rb", buffering=0) as file:
            owner = json.loads(file.read(_MAX_CLAIM_BYTES))
        if owner["host"] != socket.gethostname():
            return time.time() - lock.stat().st_mtime < SILENCE_S
        process = psutil.Process(owner["pid"])
        # Process numbers are reused, so the start time must match too.
        same = abs(_start_time(process) - owner["started"]) < 0.5
        return same and process.status() != psutil.STATUS_ZOMBIE
    except psutil.AccessDenied:
        return True
    except (OSError, ValueError, KeyError, TypeError, psutil.Error):
        return False


class Ownership:
    """The sole right to write one scan, from construction until `release` or death."""

    def __init__(self, path: Path) -> None:
        self._lock = lock_path(path)
        self._released = threading.Event()
        self._file = io.FileIO(os.open(self._lock, _OPEN_FLAGS, 0o666), "r+")
        try:
            if not self._claim(path):
                raise AcquisitionError(
                    f"{path} is being written by a scan that is still running. "
                    "Wait for it or stop it, or choose another name. "
                    f"(If you are sure that it has ended, delete {self._lock.name}.)"
                )
        except OSError:
            self.release()
            raise
        except BaseException:
            self._file.close()
            raise
        threading.Thread(target=self._beat, name="scan-heartbeat", daemon=True).start()

    def release(self) -> None:
        if self._released.is_set():
            return
        self._released.set()
        with suppress(OSError), self._file:
            self._file.truncate(0)
            if sys.platform == "win32":
                self._file.close()  # An open file cannot be removed there.
            disk.remove(self._lock)

    def _claim(self, path: Path) -> bool:
        try:
            lock_exclusively(self._file)
            locked = True
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                return False
            locked = False
        if is_being_written(path):
            return False
        claim = _identity()
        self._file.truncate(0)
        self._file.seek(0)
        self._file.write(claim)
        if not locked:
            time.sleep(_CONTEST_S)
        # Read by name: the last owner may have removed the file that was opened here.
        with suppress(FileNotFoundError):
            return self._lock.read_bytes() == claim
        return False

    def _beat(self) -> None:
        while not self._released.wait(HEARTBEAT_S):
            with suppress(OSError):
                os.utime(self._lock)


def lock_exclusively(file: io.FileIO) -> None:
    if sys.platform == "win32":
        import msvcrt

        # Windows keeps readers out of locked bytes, so lock one far past the text.
        file.seek(2**30)
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _identity() -> bytes:
    owner = {
        "host": socket.gethostname(),
        "pid": os.getpid(),
        "started": _start_time(psutil.Process()),
        "claim": secrets.token_hex(8),
    }
    return json.dumps(owner).encode()


def _start_time(process: psutil.Process) -> float:
    # Linux counts from boot, so its absolute figure moves whenever the clock is set.
    return process.create_time() - (psutil.boot_time() if sys.platform == "linux" else 0.0)
