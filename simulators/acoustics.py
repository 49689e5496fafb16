"""The pressure that a phantom sends to a point detector. SI units; time zero is the laser pulse.

The sources form a thin sheet in the plane z = 0 and radiate in three dimensions. With Θ(R) the
integral of the phantom over the angle of the arc at distance R = ct from the detector,

    p(t) = (h / 4π) dΘ/dR,

where h is the sheet's thickness. Θ changes only where the arc meets an edge, so dΘ/dR is found
by summing, by distance, the angle under which each short piece of edge is seen.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from simulators.outlines import Phantom

SHEET_THICKNESS_M = 1e-3
# Waves are held on this time grid, far finer than any transducer's response.
TICK_S = 2.5e-9


@dataclass(frozen=True)
class Transducer:
    """A Gaussian pass band with gain 1 at its centre, and no delay.

    It is ``fractional_bandwidth * centre_hz`` wide at -6 dB, and multiplies each positive
    frequency by ``exp(1j * phase)``.
    """

    centre_hz: float = 3.5e6
    fractional_bandwidth: float = 0.45
    phase_deg: float = 0.0

    @property
    def _envelope_s(self) -> float:
        return np.sqrt(2 * np.log(2)) / (np.pi * self.fractional_bandwidth * self.centre_hz)

    def impulse_response(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        """The response in 1/s, at times counted from the arrival of a pressure impulse."""
        width = self._envelope_s
        envelope = np.sqrt(2 / np.pi) / width * np.exp(-0.5 * (times / width) ** 2)
        return envelope * np.cos(2 * np.pi * self.centre_hz * times + np.radians(self.phase_deg))

    @cached_property
    def kernel(self) -> "Wave":
        reach = int(np.ceil(5 * self._envelope_s / TICK_S))
        values = self.impulse_response(np.linspace(-reach, reach, 2 * reach + 1) * TICK_S) * TICK_S
        return Wave(values, -reach * TICK_S)


@dataclass(frozen=True)
class Wave:
    """A signal that is ``values[i]`` at ``start_s + i * TICK_S``, and zero before and after."""

    values: NDArray[np.float64]
    start_s: float

    @classmethod
    def of_impulses(cls, times: NDArray[np.float64], weights: NDArray[np.float64]) -> "Wave":
        """Each weight, shared between the two ticks around its time."""
        if not times.size:
            return cls(np.zeros(1), 0.0)
        start = times.min() - TICK_S
        place = (times - start) / TICK_S
        tick = place.astype(np.intp)
        later = weights * (place - tick)
        length = int(tick.max()) + 3
        values = np.bincount(tick, weights - later, length) + np.bincount(tick + 1, later, length)
        return cls(values.astype(np.float64), float(start))

    @classmethod
    def of_samples(cls, values: NDArray[np.float64], interval: float, start: float) -> "Wave":
        """A band-limited signal, from its samples."""
        factor = int(np.ceil(2 * interval / TICK_S))
        smooth = factor * np.fft.irfft(
            np.fft.rfft(values, 2 * values.size), 2 * values.size * factor
        )
        ticks = np.arange(0, values.size * interval, TICK_S)
        return cls(np.interp(ticks, np.arange(smooth.size) * interval / factor, smooth), start)

    def convolved(self, kernel: "Wave") -> "Wave":
        length = self.values.size + kernel.values.size - 1
        padded = 1 << length.bit_length()
        spectrum = np.fft.rfft(self.values, padded) * np.fft.rfft(kernel.values, padded)
        return Wave(np.fft.irfft(spectrum, padded)[:length], self.start_s + kernel.start_s)

    def rotated(self, phase_deg: float) -> "Wave":
        """With each positive frequency multiplied by ``exp(1j * phase)``."""
        spectrum = np.fft.rfft(self.values) * np.exp(1j * np.radians(phase_deg))
        return Wave(np.fft.irfft(spectrum, self.values.size), self.start_s)

    def at(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        ticks = np.arange(self.values.size)
        return np.interp((times - self.start_s) / TICK_S, ticks, self.values, 0.0, 0.0)

    def means(self, times: NDArray[np.float64], interval: float) -> NDArray[np.float64]:
        """The mean over `interval` around each time."""
        running = np.cumsum(self.values) * TICK_S
        ends = self.start_s + (np.arange(running.size) + 0.5) * TICK_S
        before, after = (np.interp(times + side * interval, ends, running) for side in (-0.5, 0.5))
        return (after - before) / interval


def pressure(phantom: Phantom, position: ArrayLike, sound_speed: float) -> Wave:
    """The pressure at (x, y) or (x, y, z), in the units of the phantom's values."""
    x, y, z = (*np.asarray(position, dtype=np.float64), 0.0)[:3]
    pieces = phantom.pieces
    starts, ends = pieces.starts - complex(x, y), pieces.ends - complex(x, y)
    changes = -pieces.steps * np.angle(ends * starts.conj())
    distances = np.sqrt(np.abs(starts + ends) ** 2 / 4 + z**2)
    # A detector in or above an absorber first meets it over a whole circle at once.
    surrounding = -changes.sum()
    if abs(surrounding) > 1e-9:
        distances, changes = np.append(distances, abs(z)), np.append(changes, surrounding)
    scale = SHEET_THICKNESS_M / (4 * np.pi * sound_speed * TICK_S)
    return Wave.of_impulses(distances / sound_speed, changes * scale)


def traces(
    phantom: Phantom,
    positions: ArrayLike,
    *,
    samples: int,
    interval: float,
    start_time: float = 0.0,
    sound_speed: float = 1500.0,
    transducer: Transducer | None = None,
) -> NDArray[np.float64]:
    """Noise-free traces ``[view, sample]`` for detectors at ``positions[view]``.

    An ideal detector (no `transducer`) gives the mean pressure over each sample interval.
    """
    times = start_time + np.arange(samples) * interval
    waves = (pressure(phantom, position, sound_speed) for position in np.asarray(positions))
    if transducer is None:
        return np.array([wave.means(times, interval) for wave in waves])
    return np.array([wave.convolved(transducer.kernel).at(times) for wave in waves])
