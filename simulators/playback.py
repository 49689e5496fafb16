"""Recorded traces in place of the tank."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from simulators.capture import Digitised, Source

# Codes on either side of mid-screen, keeping clear of those that mean clipped or missing.
_SWING = 0x7D00


def playback(trace: Callable[[int], Digitised]) -> Source:
    """A `Source` whose n-th acquisition holds ``trace(n)``, whatever the scope is set to."""
    return lambda number, _shots, _sweeps: lambda _screen: trace(number)


def in_words(volts: NDArray[np.float64], interval_s: float, start_s: float) -> Digitised:
    """16-bit codes, with the range and offset that make the trace fill the screen."""
    low, high = float(volts.min()), float(volts.max())
    middle, step = low / 2 + high / 2, (high / 2 - low / 2) / _SWING or 1.0
    codes = (np.rint((volts - middle) / step).clip(-_SWING, _SWING) + 0x8000).astype(np.uint16)
    return Digitised(codes, interval_s, start_s, step, 0x8000, middle)
