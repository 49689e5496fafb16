"""Whether a fresh trace shows the same view as a stored one."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from acquisition.config import Config
from acquisition.records import Record

Echoes = NDArray[np.float64]

# Lost correlation that still counts as the same view: a shift of 15 ns at 3.5 MHz.
_SAME_VIEW = 0.05
# Lost correlation that timing jitter alone can explain.
_JITTER = 0.002
# Noise that passed the receive chain is not independent from one sample to the next.
_SAMPLES_PER_FREEDOM = 4
_SIGMAS = 4


def earliest_echo_s(config: Config) -> float:
    """Before this a trace holds the trigger spike, and nothing from the sample."""
    radius_mm = config.transducer.radius_mm
    gap_mm = min(0.2 * radius_mm, radius_mm - (config.sample.radius_mm or 0))
    return 1e-3 * gap_mm / config.sound_speed


def after(record: Record, time_s: float) -> slice:
    first = math.ceil((time_s - record.start_time_s) / record.sample_interval_s)
    return slice(min(max(first, 0), len(record.samples) - 1), None)


def echoes_of(record: Record, config: Config) -> Echoes:
    """Volts without the offset and the trigger spike, which are the same from every angle."""
    volts = record.volts()[after(record, earliest_echo_s(config))]
    return volts - volts.mean()


def correlation(first: Echoes, second: Echoes) -> float:
    length = min(len(first), len(second))
    first, second = first[-length:], second[-length:]
    return float(first @ second / (np.linalg.norm(first) * np.linalg.norm(second) or 1.0))


@dataclass(frozen=True)
class Likeness:
    """``found`` is a fresh trace's correlation with the stored one.

    Noise keeps it below 1 even for the same view. ``ceiling`` is how far: the correlation of two
    fresh traces with each other.
    """

    found: float
    ceiling: float
    samples: int

    @property
    def has_signal(self) -> bool:
        return self.ceiling > 2 * self._noise

    @property
    def is_same_view(self) -> bool:
        return self.ceiling - self.found <= _SAME_VIEW * abs(self.ceiling) + self._noise

    def is_clearly_better_than(self, other: "Likeness") -> bool:
        own_loss = max(self.ceiling - self.found, 0)
        margin = own_loss + _JITTER + math.hypot(self._noise, other._noise)
        return self.has_signal and other.ceiling - other.found > own_loss + margin

    @property
    def _noise(self) -> float:
        """A bound on a correlation's scatter, whose deviation is (1 − ρ²) / √n."""
        return _SIGMAS * (1 - self.ceiling**2) / math.sqrt(self.samples / _SAMPLES_PER_FREEDOM)


def likeness(stored: Echoes, fresh: Echoes, take_another: Callable[[], Echoes]) -> Likeness:
    second = take_another()
    found = (correlation(stored, fresh) + correlation(stored, second)) / 2
    return Likeness(found, correlation(fresh, second), len(fresh))


def is_unchanged(stored: Echoes, fresh: Echoes, take_another: Callable[[], Echoes]) -> bool:
    """Spends shots on a second trace only if noise might be what spoils the match."""
    close = correlation(stored, fresh) >= 1 - _SAME_VIEW
    return close or likeness(stored, fresh, take_another).is_same_view
