"""Reading a scan, whether finished, running or interrupted, by the name the user gave it."""

import logging
from pathlib import Path

from acquisition.errors import DataError
from acquisition.records import Header, Record, Scan
from acquisition.storage import hdf5
from acquisition.storage.archive import FORMAT, is_archive
from acquisition.storage.contents import Summary
from acquisition.storage.journal import Kind
from acquisition.storage.limits import MAX_BYTES, check_limit
from acquisition.storage.names import journal_path, scan_path
from acquisition.storage.rows import Entry, Key
from acquisition.storage.stored import open_journal, open_stored

log = logging.getLogger(__name__)


def read_scan(path: str | Path) -> Scan:
    """Every intact record. What is damaged is left out, logged and named in the warnings."""
    with open_stored(scan_path(path)) as stored:
        check_limit(f"Bytes of samples in {path}", len(stored.keys) * stored.row_bytes, MAX_BYTES)
        for message in stored.damage:
            log.warning("%s: %s", path, message)
        summary = stored.summary
        return Scan(
            summary.header,
            [entry.record() for entry in stored.entries()],
            summary.status,
            summary.end_reason,
            summary.warnings,
            [entry.record() for entry in stored.entries(closing=True)],
        )


def read_summary(path: str | Path) -> Summary:
    """The description and the count of records, without reading the HDF5 file's samples."""
    with open_stored(scan_path(path), verify=False) as stored:
        return stored.summary


def is_scan_file(path: str | Path) -> bool:
    """Whether ``path`` names one of our scans, even one that is too damaged to read."""
    path = scan_path(path)
    if journal_path(path).is_file():
        return True
    try:
        with hdf5.open_hdf5(path) as file:
            return is_archive(file)
    except DataError:
        if not (path.is_file() and hdf5.has_signature(path)):
            return False
        with path.open("rb") as stream:
            return FORMAT.encode() in stream.read(2**14)


class ScanFollower:
    """Reads a scan as it grows. No file is held open between polls."""

    def __init__(self, path: str | Path) -> None:
        self._path = scan_path(path)
        self._seen: set[Key] = set()
        self._journal_id: bytes | None = None
        self._offset = 0
        # Both as of the last poll.
        self.header: Header | None = None
        self.status = ""

    def poll(self) -> list[Record]:
        """The views stored since the last call."""
        entries = self._read_tail()
        if entries is None:
            entries = self._read_all()
        self._seen.update(entry.key for entry in entries)
        return [entry.record() for entry in entries if not entry.key.closing]

    def _read_tail(self) -> list[Entry] | None:
        if self.status != "running":
            return None
        with open_journal(self._path) as (journal, running):
            if not (journal and running and journal.journal_id == self._journal_id):
                return None
            entries = []
            for frame in journal.frames(self._offset):
                self._offset = frame.end
                if frame.kind == Kind.RECORD:
                    entries.append(frame.entry())
            return entries

    def _read_all(self) -> list[Entry]:
        with open_stored(self._path) as stored:
            self.header, self.status = stored.summary.header, stored.summary.status
            self._journal_id = stored.journal.journal_id if stored.journal else None
            self._offset = stored.journal_end
            return [stored.entry(key) for key in stored.keys if key not in self._seen]
