"""Recorded traces in place of the tank."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from simulators.capture import Capture, Digitised, Shot

# Codes on either side of mid-screen, keeping clear of those that mean clipped or missing.
_SWING = 0x7D00


class Playback:
    """A `Source` that gives ``trace(position)``, whatever the oscilloscope is set to.

    Its owner moves `position` on, so a record that has to be taken again is the same record.
    """

    def __init__(self, trace: Callable[[int], Digitised]):
        self._trace = trace
        self.position = 0

    def __call__(self, number: int, shots: list[Shot], sweeps: int) -> Capture:
        trace = self._trace(self.position)
        return lambda _: trace


def in_words(volts: NDArray[np.float64], interval_s: float, start_s: float) -> Digitised:
    """16-bit codes, with the range and offset that make the trace fill the screen."""
    low, high = float(volts.min()), float(volts.max())
    middle, step = low / 2 + high / 2, (high / 2 - low / 2) / _SWING or 1.0
    codes = (np.rint((volts - middle) / step).clip(-_SWING, _SWING) + 0x8000).astype(np.uint16)
    return Digitised(codes, interval_s, start_s, step, 0x8000, middle)
