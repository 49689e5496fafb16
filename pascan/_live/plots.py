"""Images and traces cut down to what a screen can show, as JSON values."""

import base64
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquisition.records import Flag, Record

MAX_COLUMNS = 500
MAX_PIXELS = 512


def image_plot(image: NDArray[np.floating], extent_mm: Sequence[float]) -> dict[str, Any]:
    """Rows rise with y, as in the array; the page turns them over."""
    shown = np.nan_to_num(image.astype(np.float64), posinf=0, neginf=0)
    for axis in (0, 1):
        starts = _bin_starts(shown.shape[axis], MAX_PIXELS)
        widths = np.diff(starts, append=shown.shape[axis])
        shown = np.add.reduceat(shown, starts, axis) / np.expand_dims(widths, 1 - axis)
    low, high = min(float(shown.min()), 0.0), float(shown.max())
    return {
        **_raster(shown, low, high),
        "extent_mm": list(extent_mm),
        "pixels": image.shape[::-1],
    }


def trace_plot(record: Record) -> dict[str, Any]:
    """The lowest and highest volts of each column, so that no peak is lost."""
    volts = np.nan_to_num(record.volts(), posinf=0, neginf=0)
    low, high = _envelope(volts)
    end_s = record.start_time_s + len(volts) * record.sample_interval_s
    # A clipped record reaches the rails, which lie evenly about the middle of the range.
    rail = 0.98 * np.abs(volts - record.offset_v).max() if record.flags & Flag.CLIPPED else np.inf
    return {
        "time_us": [record.start_time_s * 1e6, end_s * 1e6],
        "low": _rounded(low),
        "high": _rounded(high),
        "clipped_low": np.flatnonzero(record.offset_v - low >= rail).tolist(),
        "clipped_high": np.flatnonzero(high - record.offset_v >= rail).tolist(),
        "angle_deg": _finite(record.angle_deg),
        "gain_db": _finite(record.gain_db),
    }


def sinogram_row(trace: NDArray[np.floating]) -> NDArray[np.float32]:
    """The largest swing in each column, with its sign."""
    finite = np.nan_to_num(trace, posinf=0, neginf=0)
    low, high = _envelope(finite - np.median(finite))
    return np.where(high >= -low, high, low).astype(np.float32)


def sinogram_plot(rows: list[NDArray[np.float32]]) -> dict[str, Any]:
    stacked = np.stack(rows)
    # A percentile, or the trigger spike would set the scale.
    limit = float(np.percentile(np.abs(stacked[:: len(rows) // 32 + 1]), 98))
    return _raster(stacked, -limit, limit)


def _envelope(values: NDArray[np.floating]) -> tuple[NDArray[np.floating], NDArray[np.floating]]:
    starts = _bin_starts(len(values), MAX_COLUMNS)
    return np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)


def _raster(values: NDArray[np.floating], low: float, high: float) -> dict[str, Any]:
    levels = np.clip((values - low) / (high - low or 1.0), 0, 1) * 255
    return {
        "rows": values.shape[0],
        "columns": values.shape[1],
        "range": [low, high],
        "levels": base64.b64encode(np.rint(levels).astype(np.uint8).tobytes()).decode(),
    }


def _bin_starts(length: int, most: int) -> NDArray[np.intp]:
    bins = min(length, most)
    return np.arange(bins) * length // bins


def _rounded(values: NDArray[np.floating]) -> list[float]:
    return [float(f"{value:.4g}") for value in values]


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
