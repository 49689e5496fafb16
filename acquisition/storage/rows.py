"""A record as stored: a row of numbers, its samples and one checksum over both."""

import zlib
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from acquisition.errors import DataError
from acquisition.records import Flag, Record
from acquisition.storage.limits import MAX_SAMPLES, check_limit

# Format version 1. Checksums depend on this order and these types: never change them.
ROW = np.dtype(
    [
        ("plan_index", "<i8"),
        ("angle_deg", "<f8"),
        ("position_m", "<f8", (3,)),
        ("sample_interval_s", "<f8"),
        ("start_time_s", "<f8"),
        ("volts_per_code", "<f8"),
        ("zero_code", "<f8"),
        ("offset_v", "<f8"),
        ("wavelength_nm", "<f8"),
        ("gain_db", "<f8"),
        ("pulse_energy", "<f8"),
        ("repeat", "<i8"),
        ("flags", "<i8"),
        ("timestamp_s", "<f8"),
    ]
)
COLUMNS: tuple[str, ...] = ROW.names or ()


class Key(NamedTuple):
    """A record's place: in the plan, or among the closing repeats, which sort last."""

    closing: bool
    number: int


class Entry(NamedTuple):
    # One `ROW`, packed.
    row: bytes
    # Little-endian and contiguous.
    samples: NDArray[Any]

    @classmethod
    def of(cls, record: Record, index: int) -> "Entry":
        _check_record(record)
        row = np.array((index, *(getattr(record, name) for name in COLUMNS[1:])), ROW)
        return cls(row.tobytes(), little_endian(record.samples))

    @property
    def key(self) -> Key:
        row = np.frombuffer(self.row, ROW)[0]
        return Key(bool(int(row["flags"]) & Flag.CLOSING_REPEAT), int(row["plan_index"]))

    @property
    def form(self) -> str:
        """What all records of a scan have in common."""
        return f"{self.samples.size} samples of type {self.samples.dtype.name}"

    def checksum(self) -> int:
        return zlib.crc32(self.samples.data, zlib.crc32(self.row))

    def record(self) -> Record:
        values = dict(zip(COLUMNS, np.frombuffer(self.row, ROW)[0].item(), strict=True))
        del values["plan_index"]
        values["position_m"] = tuple(values["position_m"].tolist())
        return Record(self.samples.copy(), **values)


def little_endian(samples: NDArray[Any]) -> NDArray[Any]:
    return np.ascontiguousarray(samples, samples.dtype.newbyteorder("<"))


def check_form(entry: Entry, form: str) -> None:
    if entry.form != form:
        raise DataError(
            f"A record has {entry.form}, but the scan's earlier records have {form}. "
            "Keep the digitiser's record length and mode the same throughout a scan."
        )


def _check_record(record: Record) -> None:
    samples = record.samples
    if samples.ndim != 1 or not samples.size or samples.dtype.kind not in "iuf":
        raise DataError(
            f"A record needs one row of real numbers, not {samples.dtype} of shape {samples.shape}."
        )
    check_limit("Samples in a record", samples.size, MAX_SAMPLES)
    scale = (record.volts_per_code, record.zero_code, record.offset_v, record.gain_db)
    needed = (*record.position_m, record.sample_interval_s, record.start_time_s, *scale)
    if not (np.isfinite(needed).all() and np.isfinite(samples).all()):
        raise DataError("A record's samples, scale, time axis or position hold NaN or infinity.")
    if record.sample_interval_s <= 0:
        raise DataError(f"The sample interval must be positive, not {record.sample_interval_s} s.")
