"""The laser itself, whichever protocol commands it. Times are in simulated seconds."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass
class Light:
    """Once lit it keeps firing: nothing here knows whether a host is still listening."""

    rate_hz: float = 10.0
    target_nm: float = 532.0
    # How long a change of wavelength takes. Until then pulses have the old one.
    tuning_s: float = 0.0
    pumping: bool = False
    shutter_open: bool = False
    q_switch_on: bool = True
    # Light on every n-th flash; 0 for single shots.
    divider: int = 1
    interlock_open: bool = False
    flashes: int = 0
    pulses: int = 0
    tuned_at: float = -math.inf
    _previous_nm: float = math.nan
    _lit_at: float = 0.0
    _single_shot_at: float = -math.inf

    @property
    def _can_lase(self) -> bool:
        return self.pumping and self.shutter_open and self.q_switch_on

    @property
    def emitting(self) -> bool:
        return self._can_lase and self.divider > 0

    def pump(self, on: bool, now: float) -> None:
        if on and not self.pumping:
            self._lit_at = now
        self.pumping = on and not self.interlock_open

    def open_shutter(self, wanted: bool) -> None:
        self.shutter_open = wanted and not self.interlock_open

    def set_interlock(self, is_open: bool) -> None:
        self.interlock_open = is_open
        if is_open:
            self.pumping = self.shutter_open = False

    def fire_once(self, now: float) -> None:
        self._single_shot_at = self._lit_at + (self._ticks(now, 1) + 1) / self.rate_hz

    def tune(self, wavelength_nm: float, now: float) -> None:
        if wavelength_nm != self.target_nm:
            self._previous_nm = self.wavelength_nm(now)
            self.target_nm, self.tuned_at = wavelength_nm, now + self.tuning_s

    def wavelength_nm(self, time: float) -> float:
        return self.target_nm if time >= self.tuned_at else self._previous_nm

    def next_pulses(self, after: float, most: int) -> NDArray[np.float64]:
        """When light will come, if nothing changes."""
        if self.emitting:
            ticks = self._ticks(after, self.divider) + 1 + np.arange(most)
            return self._lit_at + ticks * (self.divider / self.rate_hz)
        single = self._can_lase and self._single_shot_at > after
        return np.array([self._single_shot_at] if single else [])

    def run(self, start: float, end: float) -> None:
        """Count the flashes and pulses of a spell in which nothing changed."""
        if self.pumping:
            self.flashes += self._ticks(end, 1) - self._ticks(start, 1)
        if self.emitting:
            self.pulses += self._ticks(end, self.divider) - self._ticks(start, self.divider)
        elif self._can_lase:
            self.pulses += start < self._single_shot_at <= end

    def _ticks(self, time: float, every: int) -> int:
        return math.floor((time - self._lit_at) * self.rate_hz / every)
