"""Which records a scan takes, in what order, and where the stage stands for each."""

from __future__ import annotations

import math
import random
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from acquisition.errors import ConfigError

if TYPE_CHECKING:
    from acquisition.config.sections import MotionConfig, ScanConfig

MAX_RECORDS = 200_000
_FEWEST_IN_FIRST_PASS = 6
# Far below any stage's step: only absorbs floating-point error.
SLACK_DEG = 1e-6


@dataclass(frozen=True, slots=True)
class Step:
    """One record. A wavelength of NaN leaves the laser as it is."""

    angle_deg: float
    wavelength_nm: float = math.nan
    repeat: int = 0


def plan_steps(
    scan: ScanConfig, motion: MotionConfig, wavelengths_nm: Sequence[float], *, progressive: bool
) -> list[Step]:
    """Every wavelength and repeat is taken at one view before the stage moves on."""
    angles = _angles(scan, motion.sign)
    records = len(angles) * len(wavelengths_nm) * scan.repeats
    if records > MAX_RECORDS:
        raise ConfigError(
            f"scan: views x wavelengths x repeats makes {records:,} records, and the limit is "
            f"{MAX_RECORDS:,}. Split the scan."
        )
    by_position = sorted(angles, key=lambda angle: stage_position(angle, motion))
    return [
        Step(angle, wavelength, repeat)
        for angle in (interleave(by_position) if progressive else angles)
        for wavelength in wavelengths_nm
        for repeat in range(scan.repeats)
    ]


def _angles(scan: ScanConfig, sign: int) -> list[float]:
    if scan.angles_deg is not None:
        return list(scan.angles_deg)
    if scan.spacing == "random":
        # Unlike NumPy's, this generator's stream is promised never to change; resume needs that.
        generator = random.Random(scan.seed)
        offsets = sorted(scan.arc_deg * generator.random() for _ in range(scan.views))
    else:
        gaps = scan.views if scan.arc_deg == 360 else max(scan.views - 1, 1)
        offsets = [scan.arc_deg * view / gaps for view in range(scan.views)]
    return [scan.start_deg + sign * offset for offset in offsets]


def interleave(angles: Sequence[float]) -> list[float]:
    """A coarse pass, then passes that each halve the gaps, in alternating directions."""
    stride = 1
    while len(angles) >= 2 * stride * _FEWEST_IN_FIRST_PASS:
        stride *= 2
    ordered, backwards = list(angles[::stride]), True
    while stride > 1:
        between = angles[stride // 2 :: stride]
        ordered += reversed(between) if backwards else between
        stride, backwards = stride // 2, not backwards
    return ordered


def stage_position(angle_deg: float, motion: MotionConfig) -> float:
    """Where the stage stands for an angle: unwound by whole turns if it is past a travel limit."""
    lowest, highest = motion.min_deg + motion.backlash_deg - SLACK_DEG, motion.max_deg + SLACK_DEG
    position = motion.sign * angle_deg
    if position > highest:
        position -= 360 * math.ceil((position - highest) / 360)
    elif position < lowest:
        position += 360 * math.ceil((lowest - position) / 360)
    if not lowest <= position <= highest:
        raise ConfigError(
            f"motion: the view at {angle_deg:g}° is out of reach between min_deg = "
            f"{motion.min_deg:g} and max_deg = {motion.max_deg:g}, with {motion.backlash_deg:g}° "
            "kept for backlash take-up. Shorten the arc, or widen the limits if the cable allows."
        )
    return position


def nearest_turn(position: float, near: float, motion: MotionConfig) -> float:
    """Of the positions within the limits that give the same view, the one closest to ``near``."""
    lowest, highest = motion.min_deg + motion.backlash_deg, motion.max_deg
    other = position + 360 * round((near - position) / 360)
    return other if lowest <= other <= highest else position


def legs(start: float, target: float, backlash_deg: float, *, taken_up: bool) -> list[float]:
    """The stops on the way to ``target``, such that the play ends up on the same side as ever.

    ``taken_up`` says that the last move went forwards by at least the backlash.
    """
    distance = target - start
    if abs(distance) <= SLACK_DEG and (taken_up or not backlash_deg):
        return []
    if not backlash_deg or distance >= (0 if taken_up else backlash_deg):
        return [target]
    return [target - backlash_deg, target]


def seconds_per_step(
    steps: Iterable[Step],
    motion: MotionConfig,
    exposure_s: float,
    move_seconds: Callable[[float], float],
) -> list[float]:
    """The bench's own minimum for each step, from stage position 0: move, settling and shots."""
    seconds, position, taken_up = [], 0.0, False
    for step in steps:
        target = stage_position(step.angle_deg, motion)
        stops = legs(position, target, motion.backlash_deg, taken_up=taken_up)
        moves = [move_seconds(abs(b - a)) for a, b in zip([position, *stops], stops, strict=False)]
        seconds.append(sum(moves) + (motion.settle_s if moves else 0) + exposure_s)
        position, taken_up = target, True
    return seconds
