"""A scan in memory: its description and its records, whatever file they came from."""

import enum
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray


def place(position_m: Iterable[float]) -> tuple[float, ...]:
    """A position to the nearest 10 nm: records with the same place are the same view."""
    return tuple(round(float(value), 8) for value in position_m)


class Flag(enum.IntFlag):
    """Bits of a record's ``flags``."""

    CLIPPED = 1
    RETAKEN = 2
    # The closing repeat of the first view: a check for drift, left out of images.
    CLOSING_REPEAT = 4


@dataclass(frozen=True)
class ImpulseResponse:
    """The receive chain's response: ``values[i]`` at ``start_time_s + i * sample_interval_s``.

    Time zero is the arrival of the pressure impulse.
    """

    values: NDArray[np.float64]
    sample_interval_s: float
    start_time_s: float


@dataclass(frozen=True)
class Record:
    """One trace, exactly as digitised.

    ``volts = (samples - zero_code) * volts_per_code + offset_v`` at the digitiser's input, and
    sample ``i`` was taken ``start_time_s + i * sample_interval_s`` after the laser pulse.
    ``position_m`` is the detector's (x, y, z) in the sample's frame: the image plane is z = 0.
    NaN stands for a quantity that was not measured.
    """

    samples: NDArray[Any]
    angle_deg: float
    position_m: tuple[float, float, float]
    sample_interval_s: float
    start_time_s: float = 0.0
    volts_per_code: float = 1.0
    zero_code: float = 0.0
    offset_v: float = 0.0
    wavelength_nm: float = float("nan")
    gain_db: float = 0.0
    # The photodiode's reading, proportional to the mean pulse energy.
    pulse_energy: float = float("nan")
    repeat: int = 0
    flags: int = 0
    timestamp_s: float = float("nan")

    def volts(self) -> NDArray[np.float64]:
        codes = self.samples.astype(np.float64)
        return (codes - self.zero_code) * self.volts_per_code + self.offset_v


@dataclass(frozen=True)
class Header:
    """What is known before the first record. The dictionaries hold JSON values."""

    records_planned: int
    sound_speed: float
    # "bench", "simulated", "replayed" or "imported".
    origin: str
    sample_name: str = ""
    impulse_response: ImpulseResponse | None = None
    config: dict[str, Any] = field(default_factory=dict)
    # By role: identity and settings.
    instruments: dict[str, Any] = field(default_factory=dict)
    # Anything else worth keeping: safety overrides, the source of an import, software versions.
    notes: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Scan:
    """A whole or partial scan. All records have the same length and sample type.

    ``records`` holds the planned views that were taken, in the order of the plan.
    """

    header: Header
    records: list[Record]
    # "complete", or why not: "running", "interrupted", "aborted", "failed", "damaged".
    status: str = "complete"
    # In words: the stop rule's verdict, the operator's choice, or the error.
    end_reason: str = ""
    warnings: list[str] = field(default_factory=list)
    closing_repeats: list[Record] = field(default_factory=list)
