"""Finding how much longer the sound's path is than the geometry says, from the scan itself."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from reconstruction.errors import ReconstructionError
from reconstruction.field import enclosing, middle
from reconstruction.focus import Cause, Focus
from reconstruction.geometry import Grid, Sinogram
from reconstruction.threads import in_parallel
from reconstruction.views import along_path

Values = NDArray[np.float64]

# The search covers this share of the detectors' distance, either way.
_REACH = 0.11
_FEWEST_VIEWS = 6
# Narrower arcs have too few opposite views for the coherence to mean anything.
_OPPOSED_ARC = math.radians(200)
# Peaks this high against the highest are rivals, and the image's misfit decides between them.
_RIVAL = 0.7
# One cause is told from the other if its misfit is lower by this share.
_TELLING = 0.01
# A focus this little above the rest of its curve could be chance.
_WEAK_PEAK = 3.0
_NO_SIGNAL = 0.97


@dataclass(frozen=True, eq=False)
class PathError:
    """Metres by which the path, ``range`` long, exceeds the stated one, under either cause.

    ``favoured`` is the cause that the wavefronts' curvature points to, if it points to one.
    ``scores`` over ``shifts`` is the focus curve, on which higher is better.
    """

    by_cause: dict[Cause, float]
    favoured: Cause | None
    range: float
    shifts: Values
    scores: Values
    measure: str
    warnings: tuple[str, ...]


def find_path_error(sinogram: Sinogram, grid: Grid, blank: float | None = None) -> PathError:
    if len(sinogram.traces) < _FEWEST_VIEWS:
        raise ReconstructionError(
            f"Calibration compares views, and needs {_FEWEST_VIEWS} or more; the scan has "
            f"{len(sinogram.traces)}. Use a longer scan."
        )
    centre = middle(sinogram.positions)
    reach = _REACH * float(np.linalg.norm(sinogram.positions - (*centre, 0), axis=1).mean())
    focus = Focus(sinogram, enclosing(sinogram, grid), centre, reach, blank)
    _, angles, closed = along_path(sinogram.positions, centre)
    opposed = closed or angles[-1] > _OPPOSED_ARC
    shifts, scores, by_cause = (_by_coherence if opposed else _by_misfit)(focus, reach)

    phase = focus.misfit(by_cause["distance"], "distance")[1]
    distance, delay = in_parallel(lambda c: focus.misfit(by_cause[c], c, phase)[0], list(by_cause))
    if min(distance, delay) > _NO_SIGNAL:
        raise ReconstructionError(
            f"Nothing comes into focus within {reach * 1e3:.2g} mm of the stated path. Check that "
            "the scan holds a signal, and its radius, sample rate and sound speed."
        )
    favoured: Cause | None = None
    if abs(distance - delay) > _TELLING * max(distance, delay):
        favoured = "distance" if distance < delay else "delay"
    warnings = []
    if not opposed:
        warnings.append(
            "No view has an opposite, so a longer path looks much like a sample that is farther "
            "away. Treat the result as rough; a scan over more than 200° settles it."
        )
    elif scores.max() < _WEAK_PEAK * np.median(scores):
        warnings.append("The focus is weak. Look at the curve, or calibrate on a point absorber.")
    if abs(by_cause["distance"]) > 0.95 * reach:
        warnings.append("The best focus is at the end of the search. Calibrate again from it.")
    measure = "Agreement of opposite views" if opposed else "Share of the data explained"
    return PathError(by_cause, favoured, focus.range, shifts, scores, measure, tuple(warnings))


def _by_coherence(focus: Focus, reach: float) -> tuple[Values, Values, dict[Cause, float]]:
    shifts = np.linspace(-reach, reach, 2 * int(np.clip(4 * reach / focus.wavelength, 20, 80)) + 1)
    scores = focus.coherence(list(shifts), "distance")
    padded = np.pad(scores, 1)
    is_rival = (scores >= padded[2:]) & (scores >= padded[:-2]) & (scores >= _RIVAL * scores.max())
    rivals = sorted(np.flatnonzero(is_rival), key=lambda index: -scores[index])[:3]
    if len(rivals) > 1:
        rivals.sort(key=lambda index: focus.misfit(shifts[index], "distance")[0])
    step = (shifts[1] - shifts[0]) / 3
    near = np.clip(shifts[rivals[0]], 3 * step - reach, reach - 3 * step) + step * np.arange(-3, 4)
    causes: tuple[Cause, ...] = ("distance", "delay")
    return shifts, scores, {c: summit(near, focus.coherence(list(near), c)) for c in causes}


def _by_misfit(focus: Focus, reach: float) -> tuple[Values, Values, dict[Cause, float]]:
    phase = focus.misfit(0.0, "distance")[1]

    def explained(shifts: Values, cause: Cause) -> Values:
        return 1 - np.array(in_parallel(lambda s: focus.misfit(s, cause, phase)[0], list(shifts)))

    shifts = np.linspace(-reach, reach, 15)
    scores = explained(shifts, "distance")
    step = (shifts[1] - shifts[0]) / 2
    near = np.clip(shifts[scores.argmax()], 2 * step - reach, reach - 2 * step) + step * np.arange(
        -2, 3
    )
    causes: tuple[Cause, ...] = ("distance", "delay")
    return shifts, scores, {cause: summit(near, explained(near, cause)) for cause in causes}


def summit(positions: Values, heights: NDArray[np.floating]) -> float:
    """The top of the parabola through the highest of evenly spaced points and its neighbours."""
    top = int(heights.argmax())
    if top in (0, len(heights) - 1):
        return float(positions[top])
    left, peak, right = heights[top - 1 : top + 2]
    offset = (right - left) / (2 * (2 * peak - left - right) or 1)
    return float(positions[top] + offset * (positions[1] - positions[0]))
