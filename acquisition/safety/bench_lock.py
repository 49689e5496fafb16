"""One user at a time for each instrument of this computer.

The operating system releases these locks when their holder dies, so none can go stale.
"""

import hashlib
import os
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from acquisition.errors import AcquisitionError

GUARD_SUFFIX = ".guard"
_GUARD_WAIT_S = 30.0


def link_name(address: str) -> str:
    """One spelling for a link, whether written for pyserial or for VISA."""
    text = re.sub("localhost", "127.0.0.1", address.strip(), flags=re.I)
    if network := re.search(r"(?:://|TCPIP\d*::)([^:/]+)::?(\d+)", text, re.I):
        return f"{network[1]}:{network[2]}".lower()
    if visa := re.match(r"(?:PRLGX-)?ASRL(?:\d+::(?!INSTR|INTFC))?(.+?)::\w+$", text, re.I):
        text = f"COM{visa[1]}" if visa[1].isdigit() else visa[1]
    if text.startswith("/"):
        return os.path.realpath(text)
    return text.removeprefix("\\\\.\\").lower()


def _folder() -> Path:
    """The same for every user and every TMPDIR."""
    if sys.platform == "win32":
        return Path(os.environ.get("PROGRAMDATA", "C:/ProgramData")) / "pascan"
    return Path("/tmp/pascan-locks")


def link_file(address: str, suffix: str) -> Path:
    folder = _folder()
    folder.mkdir(exist_ok=True)
    with suppress(PermissionError):  # Another user made it, and did this already.
        folder.chmod(0o777)
    return folder / (hashlib.sha256(link_name(address).encode()).hexdigest()[:24] + suffix)


def link_lock(address: str, suffix: str = ".lock") -> FileLock:
    return FileLock(link_file(address, suffix), mode=0o666, thread_local=False)


@contextmanager
def holding_bench(addresses: Mapping[str, str]) -> Iterator[None]:
    """Hold the link of every role, or refuse at once."""
    links = {link_name(address): (role, address) for role, address in addresses.items()}
    with ExitStack() as held:
        for role, address in links.values():
            try:
                held.enter_context(link_lock(address).acquire(timeout=0))
                if role == "laser":
                    # The guard of a scan that was just killed may still be turning the laser off.
                    with link_lock(address, GUARD_SUFFIX).acquire(timeout=_GUARD_WAIT_S):
                        pass
            except Timeout:
                raise AcquisitionError(
                    f"The bench is in use: another pascan scan or check holds the {role} at "
                    f"{address}. Nothing was sent to any instrument. Let it end, or stop it."
                ) from None
            except OSError as error:
                raise AcquisitionError(
                    f"The bench cannot be locked against a second scan ({error.strerror}). See "
                    f"that {_folder()} is writable, and on a local disk."
                ) from error
        yield
