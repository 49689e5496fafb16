"""A scan on disk as one thing: the HDF5 file, overlaid with its journal if there is one."""

import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from acquisition.errors import DataError
from acquisition.storage import hdf5
from acquisition.storage.archive import Archive, write_archive
from acquisition.storage.contents import UNFINISHED, NewerFormat, Summary, header_from_values
from acquisition.storage.journal import FIRST_FRAME_AT, Frame, JournalReader, Kind
from acquisition.storage.names import journal_path
from acquisition.storage.owner import is_being_written
from acquisition.storage.rows import Entry, Key


class StoredScan:
    """``damage`` lists what this reading found to be lost; it is in the summary's warnings too."""

    def __init__(
        self, path: Path, archive: Archive | None, journal: JournalReader | None, *, verify: bool
    ) -> None:
        self.path = path
        self.archive = archive
        self.journal = journal
        self.damage = archive.damage if archive else []
        self.row_bytes = archive.views.row_bytes if archive else 0
        # Where the journal's last intact frame ends.
        self.journal_end = FIRST_FRAME_AT
        self._rows = archive.locate(verify=verify) if archive else {}
        self._offsets: dict[Key, int] = {}
        self.summary = archive.summary if archive else self._summary_from_journal()
        if journal:
            self._apply_journal(journal)
        self.keys = sorted(self._rows.keys() | self._offsets.keys())
        self.summary.records_done = sum(not key.closing for key in self.keys)
        self._account_for_losses()

    def entry(self, key: Key) -> Entry:
        entry = None
        if self.journal and key in self._offsets:
            frame = self.journal.frame_at(self._offsets[key])
            entry = frame.entry() if frame else None
        elif self.archive:
            entry = self.archive.entry(key, self._rows[key])
        if entry is None:
            raise DataError(f"{self.path} changed while it was being read. Check the disk.")
        return entry

    def entries(self, *, closing: bool = False) -> Iterator[Entry]:
        return (self.entry(key) for key in self.keys if key.closing == closing)

    def write(self, path: Path) -> None:
        write_archive(path, self.summary, self.entries(), list(self.entries(closing=True)))

    def _summary_from_journal(self) -> Summary:
        assert self.journal
        first = next((frame for frame in self.journal.frames() if frame.kind == Kind.HEADER), None)
        if first is None:
            raise DataError(
                f"{journal_path(self.path)} is too damaged to read, and {self.path} cannot stand "
                "in for it. Restore them from a copy."
            )
        summary = Summary(header_from_values(json.loads(first.payload)), "interrupted")
        summary.scan_id = self.journal.scan_id or summary.scan_id
        return summary

    def _apply_journal(self, journal: JournalReader) -> None:
        self.summary.status, self.summary.end_reason = "interrupted", ""
        for frame in journal.frames():
            if frame.start > self.journal_end:
                self._note_gap(frame.start)
            self._apply(frame)
            self.journal_end = frame.end
        # Past the committed length lies only a write that never finished, and so never counted.
        committed = journal.bytes_committed or max(journal.size, FIRST_FRAME_AT + 1)
        if committed > self.journal_end:
            self._note_gap(committed)

    def _apply(self, frame: Frame) -> None:
        if frame.kind == Kind.RECORD:
            entry = frame.entry()
            self._offsets[entry.key] = frame.start
            self.row_bytes = entry.samples.nbytes
            return
        summary, value = self.summary, json.loads(frame.payload)
        if frame.kind == Kind.HEADER:
            summary.header = header_from_values(value)
            summary.status, summary.end_reason = "interrupted", ""
        elif frame.kind == Kind.NOTE:
            summary.notes.update(value)
        elif frame.kind == Kind.WARNING:
            summary.warn(value)
        elif frame.kind == Kind.END:
            summary.status, summary.end_reason = value["status"], value["reason"]

    def _note_gap(self, end: int) -> None:
        self.damage.append(
            f"Bytes {self.journal_end} to {end} of the journal were damaged or cut off."
        )
        self.summary.doubt_notes()

    def _account_for_losses(self) -> None:
        summary = self.summary
        stored = max(
            self.journal.views_committed if self.journal else 0,
            len(self.archive.views.rows) if self.archive else 0,
        )
        if stored > summary.records_done:
            self.damage.append(
                f"{stored - summary.records_done} of the {stored} records stored were lost."
            )
            if summary.status == "complete":
                summary.status = "damaged"
        summary.warnings += [text for text in self.damage if text not in summary.warnings]


@contextmanager
def open_journal(path: Path, *, owned: bool = False) -> Iterator[tuple[JournalReader | None, bool]]:
    """The scan's journal, if any, and whether someone else is writing it."""
    with ExitStack() as stack:
        try:
            file = stack.enter_context(journal_path(path).open("rb"))
        except (FileNotFoundError, NotADirectoryError):
            file = None
        # Asked after opening and before reading: if the writer has gone, its last frame is there.
        running = file is not None and not owned and is_being_written(path)
        yield JournalReader(file, journal_path(path), running=running) if file else None, running


@contextmanager
def open_stored(
    path: Path, *, verify: bool = True, owned: bool = False, salvage: bool = False
) -> Iterator[StoredScan]:
    """``owned`` is for the writer itself. ``salvage`` accepts an HDF5 file that is cut short."""
    with ExitStack() as stack:
        # The journal first: it is removed only after the HDF5 file has taken in its records.
        journal, running = stack.enter_context(open_journal(path, owned=owned))
        archive = _open_archive(stack, path, optional=journal is not None, salvage=salvage)
        if archive and not journal and archive.summary.status == UNFINISHED:
            journal, running = stack.enter_context(open_journal(path, owned=owned))
            if not journal:
                raise DataError(
                    f"{path} is an unfinished scan whose records are in {journal_path(path).name}, "
                    "which is missing. Copy, move and rename the two files together."
                )
        if archive and journal and journal.scan_id not in (None, archive.summary.scan_id):
            raise DataError(
                f"{journal_path(path)} belongs to another scan than {path}. "
                "Rename one of the two: each can be read alone."
            )
        stored = StoredScan(path, archive, journal, verify=verify)
        if running:
            stored.summary.status, stored.summary.end_reason = "running", ""
        yield stored


def _open_archive(stack: ExitStack, path: Path, *, optional: bool, salvage: bool) -> Archive | None:
    try:
        return Archive(stack.enter_context(hdf5.open_guarded(path, padded=salvage)), path)
    except DataError as error:
        if optional and not isinstance(error, NewerFormat):
            return None
        if isinstance(error, hdf5.CutShort):
            error.add_note("If there is no other copy, `pascan recover` saves the intact records.")
        raise
