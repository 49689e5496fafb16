"""The HDF5 scan file, format version 1."""

import itertools
import json
import uuid
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from acquisition.errors import DataError
from acquisition.records import Header, ImpulseResponse
from acquisition.storage import hdf5
from acquisition.storage.contents import FORMAT_VERSION, Summary, check_version, to_json
from acquisition.storage.limits import MAX_RECORDS, MAX_SAMPLES, MAX_TEXT_BYTES, check_limit
from acquisition.storage.rows import COLUMNS, ROW, Entry, Key, little_endian

FORMAT = "pascan-scan"
_GROUPS = {False: "raw", True: "closing_repeat"}
_BLOCK_BYTES = 2**20


def write_archive(
    path: Path, summary: Summary, views: Iterable[Entry], closing: list[Entry]
) -> None:
    """Write ``summary.records_done`` views, holding only a block of them in memory.

    The views' samples come last in the file, so one that loses its tail can still be salvaged.
    """
    with hdf5.create_hdf5(path) as file:
        _write_summary(file, summary)
        if closing:
            _write_records(file.create_group(_GROUPS[True]), iter(closing), len(closing))
        _write_records(file.create_group(_GROUPS[False]), iter(views), summary.records_done)


def _write_summary(file: h5py.File, summary: Summary) -> None:
    header = summary.header
    texts = {
        "format": FORMAT,
        "scan_id": summary.scan_id,
        "status": summary.status,
        "end_reason": summary.end_reason,
        "origin": header.origin,
        "sample_name": header.sample_name,
    }
    file.attrs.update({name: hdf5.fixed_string(text) for name, text in texts.items()})
    file.attrs["format_version"] = np.int64(FORMAT_VERSION)
    file.attrs["records_planned"] = np.int64(header.records_planned)
    file.attrs["sound_speed_m_s"] = np.float64(header.sound_speed)
    documents = {
        "config": header.config,
        "instruments": header.instruments,
        "notes": header.notes,
        "warnings": summary.warnings,
        "resume_state": summary.notes,
    }
    for name, value in documents.items():
        text = to_json(value)
        file[name] = hdf5.fixed_string(text)
        file[name].attrs["checksum"] = np.uint32(zlib.crc32(text.encode()))
    if response := header.impulse_response:
        values = np.ascontiguousarray(response.values, "<f8")
        file.create_dataset("impulse_response", data=values).attrs.update(
            sample_interval_s=float(response.sample_interval_s),
            start_time_s=float(response.start_time_s),
            checksum=np.uint32(zlib.crc32(values.data)),
        )


def _write_records(group: h5py.Group, entries: Iterator[Entry], count: int) -> None:
    first = next(entries, None)
    example = first.samples if first else np.empty(0, np.uint8)
    for name in COLUMNS:
        group.create_dataset(name, (count, *ROW[name].shape), ROW[name].base)
    group.create_dataset("checksum", (count,), "<u4")
    group.create_dataset("samples", (count, example.size), example.dtype)
    group.file.flush()  # Gives the tables of names and attributes their place, ahead of the data.
    if first is None:
        return
    entries = itertools.chain([first], entries)
    step = _rows_per_block(example.nbytes)
    for start in range(0, count, step):
        block = list(itertools.islice(entries, step))
        where = slice(start, start + len(block))
        rows = np.frombuffer(b"".join(entry.row for entry in block), ROW)
        for name in COLUMNS:
            group[name][where] = rows[name]
        group["checksum"][where] = np.array([entry.checksum() for entry in block], "<u4")
        group["samples"][where] = np.stack([entry.samples for entry in block])


def _rows_per_block(row_bytes: int) -> int:
    return min(512, max(1, _BLOCK_BYTES // max(row_bytes, 1)))


def is_archive(file: h5py.File) -> bool:
    return hdf5.as_text(file.attrs.get("format")) == FORMAT


class Table:
    """One group of records."""

    def __init__(self, group: h5py.Group, path: Path) -> None:
        self._path = path
        self._samples = group["samples"]
        hdf5.check_array(self._samples, max_bytes=2**50)  # Never read whole.
        count, length = self._samples.shape
        check_limit(f"Records in {path}", count, MAX_RECORDS)
        check_limit(f"Samples per record in {path}", length, MAX_SAMPLES)
        self.row_bytes = length * self._samples.dtype.itemsize
        self.rows = np.zeros(count, ROW)
        for name in COLUMNS:
            self.rows[name] = self._column(group[name], self.rows[name].shape)
        self._checksums = self._column(group["checksum"], (count,))
        self._block_start = -1
        self._block: NDArray[Any] = np.empty(0)

    def entry(self, row: int) -> Entry | None:
        """The record in ``row``, or None if it fails its checksum."""
        step = _rows_per_block(self.row_bytes)
        start = row - row % step
        if start != self._block_start:
            with hdf5.reading_errors(self._path):
                self._block = little_endian(self._samples[start : start + step])
            self._block_start = start
        entry = Entry(self.rows[row].tobytes(), self._block[row - start])
        return entry if entry.checksum() == self._checksums[row] else None

    @staticmethod
    def _column(dataset: h5py.Dataset, shape: tuple[int, ...]) -> NDArray[Any]:
        column = hdf5.read_array(dataset, MAX_RECORDS * ROW.itemsize)
        if column.shape != shape:
            raise ValueError(f"{dataset.name} has the shape {column.shape}, not {shape}")
        return column


class Archive:
    """An open scan file. ``damage`` says, in words, what had to be left out."""

    def __init__(self, file: h5py.File, path: Path) -> None:
        self._file = file
        self._path = path
        self.damage: list[str] = []
        with hdf5.reading_errors(path):
            if not is_archive(file):
                raise DataError(
                    f"{path} is not a pascan scan file. Convert other data with `pascan import`."
                )
            check_version(int(file.attrs["format_version"]), path)
            self.summary = self._read_summary()
            self.views = Table(file[_GROUPS[False]], path)
            self._tables = {False: self.views}
            if _GROUPS[True] in file:
                self._tables[True] = Table(file[_GROUPS[True]], path)

    def locate(self, *, verify: bool) -> dict[Key, int]:
        """The row of each record."""
        found = {}
        for closing, table in self._tables.items():
            failed = []
            for row, index in enumerate(table.rows["plan_index"].tolist()):
                if verify and table.entry(row) is None:
                    failed.append(row)
                else:
                    found[Key(closing, index)] = row
            if failed:
                listed = ", ".join(map(str, failed[:10])) + (", ..." if failed[10:] else "")
                self.damage.append(
                    f"{len(failed)} of {len(table.rows)} records in /{_GROUPS[closing]} failed "
                    f"their checksum and were left out (counting from 0: {listed})."
                )
        return found

    def entry(self, key: Key, row: int) -> Entry | None:
        return self._tables[key.closing].entry(row)

    def _read_summary(self) -> Summary:
        attributes = self._file.attrs
        header = Header(
            records_planned=int(attributes["records_planned"]),
            sound_speed=float(attributes["sound_speed_m_s"]),
            origin=hdf5.as_text(attributes["origin"]),
            sample_name=hdf5.as_text(attributes["sample_name"]),
            impulse_response=self._read_response(),
            config=self._read_json("config", dict),
            instruments=self._read_json("instruments", dict),
            notes=self._read_json("notes", dict),
        )
        check_limit(f"Records planned in {self._path}", header.records_planned, MAX_RECORDS)
        return Summary(
            header,
            status=hdf5.as_text(attributes["status"]),
            end_reason=hdf5.as_text(attributes["end_reason"]),
            warnings=self._read_json("warnings", list),
            notes=self._read_json("resume_state", dict),
            scan_id=str(uuid.UUID(hdf5.as_text(attributes["scan_id"]))),
        )

    def _read_json(self, name: str, kind: type) -> Any:
        text = hdf5.read_string(self._file[name])
        return kind(json.loads(text)) if self._is_intact(name, text.encode()) else kind()

    def _read_response(self) -> ImpulseResponse | None:
        if "impulse_response" not in self._file:
            return None
        dataset = self._file["impulse_response"]
        values = hdf5.read_array(dataset, MAX_TEXT_BYTES).astype("<f8")
        if not self._is_intact("impulse_response", values.tobytes()):
            return None
        times = (float(dataset.attrs[name]) for name in ("sample_interval_s", "start_time_s"))
        return ImpulseResponse(values, *times)

    def _is_intact(self, name: str, data: bytes) -> bool:
        intact = zlib.crc32(data) == self._file[name].attrs.get("checksum")
        if not intact:
            self.damage.append(f"/{name} failed its checksum and was left out.")
        return bool(intact)
