"""The field of view that a scan implies, when nobody has given one."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from reconstruction.errors import ReconstructionError
from reconstruction.geometry import Grid, Sinogram
from reconstruction.preprocessing.conditioning import spike_end

DEFAULT_PIXELS = 256
MOST_PIXELS = 2048
_ROUND_WIDTHS = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)
_MOST_ENCLOSING_PIXELS = 512
_SHELLS = 50
# Detectors lie on a line if they stray from it by less than this share of their spread along it.
_STRAIGHT = 0.01
# Nothing lies nearer to a probe than this share of the distance that its first sound comes from.
_CLEARANCE = 0.6
_MARGIN_SAMPLES = 16
# A short record hears less than this share of the way from the middle to the detectors.
_SHORT_RECORD = 0.2


def default_grid(
    sinogram: Sinogram,
    pixels: int | None = None,
    fov: float | None = None,
    centre: tuple[float, float] | None = None,
) -> Grid:
    """A square grid, with whatever is None chosen to hold the sources of the signal. Metres."""
    pixels = DEFAULT_PIXELS if pixels is None else pixels
    if not 8 <= pixels <= MOST_PIXELS:
        raise ReconstructionError(f"The image can be 8 to {MOST_PIXELS} pixels wide, not {pixels}.")
    if centre is None and fov is None and (line := line_of(sinogram)):
        low, high = line.box(0, sinogram.sound_speed * sinogram.times[-1])
        fov = _rounded_up((high - low).max())
        # What the rounding adds lies in front of the detectors.
        x, y = np.round((low + high) / 2 + line.facing * (fov - (high - low)) / 2, 5) + 0.0
        return Grid.square(pixels, fov, (float(x), float(y)))
    centre = faced_point(sinogram) if centre is None else centre
    return Grid.square(pixels, fov or _rounded_up(2.1 * sample_radius(sinogram, centre)), centre)


def _rounded_up(wanted: float) -> float:
    """Few round widths, so that scans of one sample come out on one grid."""
    unit = 10.0 ** math.floor(math.log10(wanted))
    fov = round(unit * min(width for width in _ROUND_WIDTHS if width * unit >= wanted), 9)
    if not 1e-4 <= fov <= 1:
        raise ReconstructionError(
            f"The detectors' positions imply a field of view of {fov * 1e3:.3g} mm. Check "
            "their unit and the radius, or give the field of view."
        )
    return fov


@dataclass(frozen=True, eq=False)
class Line:
    """A linear probe: its ``ends[2, (x, y)]``, and the unit vector along which it is ``facing``."""

    ends: NDArray[np.float64]
    facing: NDArray[np.float64]

    @property
    def length(self) -> float:
        return math.dist(*self.ends)

    def box(
        self, nearest: float, farthest: float
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The lowest and the highest (x, y) in front of the probe, between these depths."""
        corners = np.vstack([self.ends + depth * self.facing for depth in (nearest, farthest)])
        return corners.min(axis=0), corners.max(axis=0)


def line_of(sinogram: Sinogram) -> Line | None:
    """The line that the detectors lie on, or None if there is no such line."""
    points = sinogram.positions[:, :2]
    if len(points) < 3:
        return None
    mean = points.mean(axis=0)
    _, spreads, (along, across) = np.linalg.svd(points - mean, False)
    if not spreads[1] < _STRAIGHT * spreads[0] or _round_the_origin(points):
        return None
    looks = middle(sinogram.positions) - mean
    if sinogram.normals is not None:
        looks = sinogram.normals[:, :2].mean(axis=0)
    places = points @ along
    return Line(
        points[[places.argmin(), places.argmax()]], across * math.copysign(1, looks @ across)
    )


def faced_point(sinogram: Sinogram) -> tuple[float, float]:
    """`middle`, but on the side that a line of detectors is known to face."""
    centre, line = middle(sinogram.positions), line_of(sinogram)
    if line is None:
        return centre
    depth = float((centre - line.ends[0]) @ line.facing)
    x, y = centre + (abs(depth) - depth) * line.facing
    return float(x), float(y)


def enclosing(sinogram: Sinogram, grid: Grid) -> Grid:
    """The field to fit: ``grid``, or if the sample reaches well past it, a grid that holds both.

    It leaves out what lies behind a linear probe, or in the silence before the first sound.
    """
    left, right, bottom, top = grid.extent
    if line := line_of(sinogram):
        depth = max((grid.centre - line.ends[0]) @ line.facing + grid.width / 2, 0)
        first, last = _heard_from(sinogram)
        lit = _facing_sound(line, sinogram)
        # Sound from farther than this comes too late to be mistaken for the field's.
        farthest = min(
            math.hypot(depth, lit.length / 2), last, sinogram.sound_speed * sinogram.times[-1]
        )
        low, high = lit.box(min(_CLEARANCE * first, depth / 2), farthest)
    else:
        centre = middle(sinogram.positions)
        radius = sample_radius(sinogram, centre)
        low, high = np.subtract(centre, radius), np.add(centre, radius)
    beyond = np.array([(left, bottom) - low, high - (right, top)])
    added = np.maximum(beyond, 0) * (beyond.max() >= 0.1 * (high - low).max())
    if line and depth > 8 * grid.pixel and np.abs(line.facing).max() > 0.999:
        axis = np.abs(line.facing).argmax()
        near_side = int(line.facing[axis] < 0), axis
        added[near_side] = min(beyond[near_side], added[near_side])
    # Whole pixels are added, so that the field asked for can be cut out again exactly.
    before, after = np.ceil(added / grid.pixel).astype(int)
    if not (before.any() or after.any()):
        return grid
    x, y = grid.centre + (after - before) * grid.pixel / 2
    nx, ny = before + after + np.array([grid.nx, grid.ny])
    wider = Grid(int(nx), int(ny), grid.pixel, (float(x), float(y)))
    most = max(_MOST_ENCLOSING_PIXELS, *grid.shape)
    return wider if max(wider.shape) <= most else wider.resized(most)


def middle(positions: NDArray[np.float64]) -> tuple[float, float]:
    """What the detectors face: the centre of their circle, or a point in front of their line."""
    points = positions[:, :2]
    mean = points.mean(axis=0)
    _, spreads, (along, across) = np.linalg.svd(np.vstack([points - mean, np.zeros((2, 2))]), False)
    if _round_the_origin(points):
        return 0.0, 0.0
    if spreads[1] > _STRAIGHT * spreads[0]:
        system = np.column_stack([2 * (points - mean), np.ones(len(points))])
        centre = mean + np.linalg.lstsq(system, ((points - mean) ** 2).sum(axis=1))[0][:2]
    else:
        # A line cannot tell its sides apart: face the origin, or else +y.
        length, depth = np.ptp(points @ along), -float(mean @ across)
        if abs(depth) < 0.1 * length:
            depth = math.copysign(0.55 * length, across[1] or across[0])
        centre = mean + depth * across
    x, y = np.round(centre, 5) + 0.0
    return float(x), float(y)


def _heard_from(sinogram: Sinogram) -> tuple[float, float]:
    """The distances in metres that the first and the last signal come from.

    They are 0 and infinity where the record may have missed some.
    """
    start = int(np.searchsorted(sinogram.times, spike_end(sinogram)))
    traces = sinogram.traces[:, start:].astype(float)
    if traces.shape[1] < 4 * _MARGIN_SAMPLES:
        return 0.0, math.inf
    traces -= traces[:, :8].mean(axis=1, keepdims=True)
    # Slow signals stand out once the hiss is averaged away, and quick ones before.
    slow = uniform_filter1d(traces, 8)
    is_loud = np.zeros(traces.shape[1], bool)
    for part, lag in ((traces, 1), (slow, 8)):
        power = uniform_filter1d(np.mean(part**2, axis=0), 8)
        noise = np.quantile(np.mean((part[:, lag:] - part[:, :-lag]) ** 2, axis=0), 0.2)
        is_loud |= power > max(3 * noise, 1e-4 * power.max())
    loud = np.flatnonzero(is_loud)
    if not loud.size:
        return 0.0, math.inf
    first, last = sinogram.times[start + loud[[0, -1]]] * sinogram.sound_speed
    is_whole = loud[0] > _MARGIN_SAMPLES, loud[-1] < len(is_loud) - _MARGIN_SAMPLES
    return float(first) * is_whole[0], float(last) if is_whole[1] else math.inf


def _facing_sound(line: Line, sinogram: Sinogram) -> Line:
    """The part of the probe that has sources before it: none is farther than each end hears."""
    reaches = []
    for end in line.ends:
        nearest = np.argsort(np.hypot(*(sinogram.positions[:, :2] - end).T))
        last = _heard_from(sinogram.take(nearest[: max(4, len(nearest) // 8)]))[1]
        reaches.append(min(1.1 * last / line.length, 1))
    if sum(reaches) < 1.1:
        return line  # The ends are deaf to some of the sample.
    shares = np.array([[1 - reaches[1]], [reaches[0]]])
    return Line(line.ends[0] + shares * (line.ends[1] - line.ends[0]), line.facing)


def _round_the_origin(points: NDArray[np.float64]) -> bool:
    radii = np.hypot(*points.T)
    return bool(radii.max() > 0 and np.ptp(radii) <= 1e-6 * radii.max())


def sample_radius(sinogram: Sinogram, centre: tuple[float, float]) -> float:
    """How far from ``centre`` the signal's sources reach, in metres, judged by arrival times."""
    distance, power = _power_by_shell(sinogram, centre)
    heard = np.isfinite(power)
    if np.count_nonzero(heard) < 5:
        return distance / 3
    floor = np.quantile(power[heard], 0.3)
    if floor > 20 * power[heard].min():
        # The sample fills nearly all the space between the detectors.
        floor = 3 * power[heard].min()
    excess = np.where(heard, power - floor, 0)
    if not excess.max() > 0.4 * floor:
        return distance / 3
    loud = excess > max(0.015 * excess.max(), min(floor, 0.4 * excess.max()))
    strong = excess > max(0.2 * excess.max(), floor)
    # What comes faintly after a silence is an echo from the tank, not the sample.
    reached = int(np.argmax(excess))
    while loud[reached + 1 : reached + 3].any() or strong[reached + 1 : reached + 12].any():
        reached += 1
    return distance * min(max((reached + 2) / _SHELLS, 0.2), 0.92)


def cut_off_at(sinogram: Sinogram) -> float | None:
    """The farthest that the record hears from the `middle`, in metres, if the sample goes on there.

    Opposite views hear the same edge, so it is lost only if it lies past both ends of the record.
    """
    distance, power = _power_by_shell(sinogram, middle(sinogram.positions))
    heard = np.flatnonzero(np.isfinite(power))
    if line_of(sinogram) or not 0 < (share := (heard.max(initial=-1) + 1) / _SHELLS) < 0.9:
        return None
    power = power[heard]
    # A short record may hold no quiet stretch to tell the noise by.
    noise = power.min() if share > _SHORT_RECORD else 0.0
    is_loud = power[-2:].max() > max(3 * noise, 0.1 * power.max())
    return float(distance * share) if is_loud else None


def _power_by_shell(
    sinogram: Sinogram, centre: tuple[float, float]
) -> tuple[float, NDArray[np.float64]]:
    """The detectors' distance, and the signal's power by distance from ``centre``, or NaN."""
    views = np.arange(0, len(sinogram.traces), max(1, len(sinogram.traces) // 128))
    ranges = np.linalg.norm(sinogram.positions[views] - (*centre, 0), axis=1)
    distance = float(np.median(ranges))
    # Sum over a few samples, then difference: a band-pass that drops both drift and hiss.
    run = max(1, round(distance / 300 / sinogram.sound_speed / sinogram.interval))
    sums = np.cumsum(sinogram.traces[views], axis=1, dtype=np.float64)
    band = sums[:, 2 * run :] - 2 * sums[:, run:-run] + sums[:, : -2 * run]
    times = sinogram.times[run:-run]
    offsets = np.abs(times * sinogram.sound_speed - ranges[:, None]) / distance
    within = (offsets < 1) & (times > 2 * spike_end(sinogram))
    shell = (offsets[within] * _SHELLS).astype(int)
    counts = np.bincount(shell, minlength=_SHELLS)
    return distance, np.bincount(shell, band[within] ** 2, _SHELLS) / np.where(
        counts, counts, np.nan
    )


def ring_radius(positions: NDArray[np.float64]) -> float | None:
    """The radius of the circle that the detectors lie on, or None if there is no such circle."""
    radii = np.hypot(*(positions[:, :2] - middle(positions)).T)
    return float(radii.mean()) if np.ptp(radii) < 0.01 * radii.mean() else None


def with_radius(sinogram: Sinogram, radius: float) -> Sinogram:
    """The same traces, with the ring of detectors made ``radius`` metres wide about its centre."""
    present = ring_radius(sinogram.positions)
    if present is None:
        raise ReconstructionError(
            "The detectors do not lie on a circle, so there is no radius to set. Leave it out."
        )
    positions, centre = sinogram.positions.copy(), np.array(middle(sinogram.positions))
    positions[:, :2] = centre + (positions[:, :2] - centre) * (radius / present)
    return replace(sinogram, positions=positions)
