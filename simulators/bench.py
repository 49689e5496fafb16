"""The one bench that all simulated instruments share.

Nothing ticks. `Bench.advance` works out what has happened since it was last called, which costs
the same at any speed, and `Bench.next_event` says when it must be called again.
"""

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from simulators.capture import Capture, Shot, Source
from simulators.errors import SimulatorError
from simulators.faults import Faults
from simulators.light import Light
from simulators.turntable import Turntable

MIN_SPEED, MAX_SPEED = 0.01, 1e6
_LOG_LENGTH = 20_000


@dataclass(frozen=True, slots=True)
class Acquisition:
    """The truth about one acquisition. Times are simulated seconds since the bench started."""

    angle_deg: float
    wavelength_nm: float
    shots: int
    # Of the first shot.
    time_s: float
    # How long the stage had been at rest by then; negative if it was still moving.
    settled_s: float
    # False if angle, wavelength or gain changed between shots.
    steady: bool


@dataclass
class Exposure:
    """An armed oscilloscope's wait for `sweeps` triggers."""

    sweeps: int
    finished: Callable[[Capture], None]
    # Whether the trigger settings let a laser pulse through.
    triggerable: bool = True
    # When an automatic sweep gives up waiting.
    ends_at: float = math.inf
    shots: list[Shot] = field(default_factory=list)
    first_shot_at: float = math.nan
    settled_s: float = math.nan


class Bench:
    def __init__(
        self, source: Source, light: Light, table: Turntable, *, speed: float, gain_db: float
    ):
        if not MIN_SPEED <= speed <= MAX_SPEED:
            raise SimulatorError(
                f"The speed must be from {MIN_SPEED:g} to {MAX_SPEED:,.0f}, not {speed:g}. "
                "1 is real time."
            )
        self.source = source
        self.light = light
        self.table = table
        self.speed = speed
        self.gain_db = gain_db
        self.faults = Faults()
        self.exposure: Exposure | None = None
        self.acquisitions: deque[Acquisition] = deque(maxlen=_LOG_LENGTH)
        self.acquired = 0
        self.now = 0.0
        self._epoch = time.monotonic()

    def advance(self) -> None:
        """Bring everything up to the present."""
        before, self.now = self.now, (time.monotonic() - self._epoch) * self.speed
        self.light.run(before, self.now)
        if self.exposure:
            self._expose(self.exposure, before)
        self.update_faults()

    def update_faults(self, role: str = "", command: str = "") -> None:
        self.faults.update(self.acquired, role, command)
        self.light.set_interlock(self.faults.holds("open_interlock"))
        if not self.faults.holds("stall"):
            self.table.free(self.now)

    def next_event(self) -> float:
        """The monotonic time of the next change that no command causes."""
        due = math.inf
        if self.exposure:
            due = min([self.exposure.ends_at, *self._triggers(self.exposure, self.now)[-1:]])
        return min(self.real_time(due if due > self.now else self.now), self.faults.next_end)

    def real_time(self, simulated: float) -> float:
        return self._epoch + simulated / self.speed

    def move(self, travel_deg: float, duration_s: float) -> None:
        made_deg = abs(travel_deg) - self.faults.lose_steps(abs(travel_deg))
        stall = self.faults.holds("stall")
        self.table.move(math.copysign(made_deg, travel_deg), duration_s, self.now, stall=stall)

    def shot_at(self, moment: float) -> Shot:
        return Shot(
            self.table.angle_deg(moment),
            self.light.wavelength_nm(moment),
            self.gain_db,
            self.faults.holds("blocked_beam"),
        )

    def _triggers(self, exposure: Exposure, after: float) -> list[float]:
        if not exposure.triggerable or self.faults.holds("no_trigger"):
            return []
        return self.light.next_pulses(after, exposure.sweeps - len(exposure.shots)).tolist()

    def _expose(self, exposure: Exposure, since: float) -> None:
        for moment in self._triggers(exposure, since):
            if moment > min(self.now, exposure.ends_at):
                break
            if not exposure.shots:
                exposure.first_shot_at = moment
                exposure.settled_s = moment - self.table.rests_from
            exposure.shots.append(self.shot_at(moment))
        if len(exposure.shots) == exposure.sweeps or self.now >= exposure.ends_at:
            self._finish(exposure)

    def _finish(self, exposure: Exposure) -> None:
        shots = exposure.shots
        first = shots[0] if shots else self.shot_at(self.now)
        self.acquisitions.append(
            Acquisition(
                first.angle_deg,
                first.wavelength_nm,
                len(shots),
                exposure.first_shot_at,
                exposure.settled_s,
                steady=len(set(shots)) <= 1,
            )
        )
        capture = self.source(self.acquired, shots, exposure.sweeps)
        self.acquired += 1
        self.exposure = None
        self.update_faults()
        exposure.finished(capture)
