"""Finding the constant turn that the receive chain gives every frequency.

At the right phase a non-negative image explains the data best. A half turn is inverted polarity.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from reconstruction.auto.fitting import Fit, Measurements, Prior
from reconstruction.geometry import Grid, Waves
from reconstruction.numerics.threads import in_parallel
from reconstruction.operators.acoustic import AcousticOperator
from reconstruction.operators.backprojection import complex_image
from reconstruction.operators.whitening import mean_power, passed_band, typical_wavelength
from reconstruction.preprocessing.conditioning import Window
from reconstruction.preprocessing.response import lacks_low_frequencies
from reconstruction.preprocessing.views import arc

ROUGH = Prior(0.5)
_SHARP = Prior(0.7, edge=0.1, sparsity=0.02)
_MOST_VIEWS = 64
_TRIALS = 6
# Phases this near to 0 or a half turn are taken to be that.
_TEXTBOOK = math.radians(10)
# The opposite polarity is ruled out if it leaves this much more of the data unexplained.
_CLEAR_LEAD = 0.1
# Between equals, as a share of the penalty, the polarity stays as it was wired.
_TIE, _ONE_SIDED_TIE = 0.015, 0.1
# Fits whose penalties are in a smaller ratio are given more steps.
_CLEARLY_MORE_EDGES = 1.1
_MISLED = math.radians(25)
_OPPOSED = math.radians(200)
# A fit that leaves more than this share unexplained is poor, and this ratio of two is a clear lead.
_POOR, _BETTER = 0.25, 0.7
_EXACT, _NOTHING_FITTED = 0.008, 0.85
# Peaks count by this power of their height, and must agree this well on a phase.
_PEAK_POWER, _SKEWED = 4, 0.2
# The ratio of a narrow band's edges is less than this.
_NARROW = 4


def find_phase(window: Window, grid: Grid) -> float:
    """The phase in radians, from -pi to pi, by which the model's spectra must be turned."""
    return _best_fit(window, grid)[0]


def find_waves(
    window: Window, grid: Grid, phase: float | None = None, axis: float | None = None
) -> tuple[Waves, float]:
    """Whether the sound spread in two dimensions or in three, and the phase under that model.

    Far from their source, 2-D waves are 3-D ones turned by -45° and stronger at low frequencies.
    They are chosen if that leaves a textbook phase, or the given one, and suits the data.
    ``axis`` is the phase but for a half turn, if opposite views have shown it.
    """
    if window.waves:
        return window.waves, _best_fit(window, grid, axis)[0] if phase is None else phase
    if phase is None:
        spherical, fit = _best_fit(window, grid, axis)
        cylindrical = abs(round(spherical / math.pi + 0.125) * math.pi)
        turn = math.remainder(spherical - cylindrical, math.tau)
    else:
        fit = Fit(with_noise_floor(window, grid), resolving_grid(window, grid), phase)
        fit, spherical, cylindrical, turn = fit.run(ROUGH, 30), phase, phase, 0.0
    # A narrow band or a wide face hides the tilt, and on such a bench the phase is the chain's.
    is_telling = not (window.face or lacks_low_frequencies(window.response))
    misfit, has_the_turn = _unexplained(fit), abs(turn + math.pi / 4) < _TEXTBOOK
    if not (is_telling and misfit < _NOTHING_FITTED and -math.radians(75) < turn < _TEXTBOOK):
        return "3d", spherical
    flat = replace(fit.measurements, window=replace(fit.measurements.window, waves="2d"))
    coarse = Fit(flat, fit.grid.resized(max(fit.grid.shape) * 2 // 3), cylindrical).run(ROUGH, 20)
    rival = _unexplained(Fit(flat, fit.grid, cylindrical, coarse).run(ROUGH, 20))
    # Where neither explains the data, the chain's band is unknown and only the phase can tell.
    bar = _BETTER if abs(turn) < _TEXTBOOK else 1 / _BETTER
    if rival < _EXACT:
        # From one side, 3-D waves can mimic 2-D ones with a glow behind each absorber. The converse
        # needs negative pressure, so such a fit counts even if it is no better.
        bar = 2.0
    if rival < min(bar * misfit, _POOR) or (has_the_turn and misfit > _POOR):
        return "2d", cylindrical
    return "3d", spherical


def _best_fit(window: Window, grid: Grid, axis: float | None = None) -> tuple[float, Fit]:
    """The phase, and a rough fit at or near it."""
    measurements = with_noise_floor(window, grid)
    fine = resolving_grid(window, grid)
    best, lead = scan_phases(measurements, fine.resized(max(fine.shape) * 2 // 3))
    best = Fit(measurements, fine, best.phase, best).run(ROUGH, 6, rounds=4, free_phase=True)
    if lacks_low_frequencies(window.response) and _unexplained(best) > _POOR / 2:
        # Under a narrow band the first steps swing about, and a fit is poor only if it stays so.
        best.run(ROUGH, 30)
    if (
        axis is not None
        and abs(math.remainder(best.phase - axis, math.pi)) > _MISLED
        and _unexplained(best) > _POOR / 2
    ):
        # A fit that misses much of the data can be led astray by it.
        best, lead = best.branch(best.phase - math.remainder(best.phase - axis, math.pi)), 0.0
        best.run(ROUGH, 12)
    phase = _by_peaks(window, best, lead)
    if phase is None:
        phase = _sharpest(best, *_candidates(best, lead))
    nearest = round(phase / math.pi) * math.pi
    return abs(nearest) if abs(phase - nearest) < _TEXTBOOK else phase, best


def _by_peaks(window: Window, fit: Fit, lead: float) -> float | None:
    """The phase that makes back-projection's peaks positive, if the fit cannot tell.

    Where the chain passes no low frequencies and nothing says so, no non-negative image suits the
    data, but the smallest bright absorbers still show the polarity.
    """
    frequencies = fit.model.frequencies
    corner = min(window.sound_speed / typical_wavelength(window), frequencies[-1] / 3)
    short = 1 / (1 + (corner / frequencies) ** 2)
    is_poor = np.sum(np.abs(fit.errors * short) ** 2) > _POOR * np.sum(
        np.abs(fit.data * short) ** 2
    )
    is_one_sided = arc(window.positions, fit.grid.centre)[1] < math.pi
    # From one side, a fit can raise a background on which either polarity is non-negative.
    if not (is_poor or (is_one_sided and lead < _CLEAR_LEAD)):
        return None
    window = Measurements.of(window).thinned(4 * _MOST_VIEWS, fit.grid.centre).window
    image = complex_image(AcousticOperator(window, fit.grid), short)
    weights = (np.abs(image) / (np.abs(image).max() or 1)) ** _PEAK_POWER
    skew = np.sum(weights * image) / (np.sum(weights * np.abs(image)) or 1)
    if is_one_sided and lacks_low_frequencies(window.response):
        # In a narrow band the edges of wide absorbers peak too, and no fit can tell from one side.
        return float(np.angle(skew)) if abs(skew) > 2 * _SKEWED else 0.0
    if is_one_sided:
        return float(np.angle(skew)) if abs(skew) > _SKEWED else None
    # Opposite views have fixed the phase but for a half turn.
    wired = math.remainder(fit.phase, math.pi)
    along, (first, last) = (
        (skew * np.exp(-1j * wired)).real,
        passed_band(mean_power(window.spectra)),
    )
    is_narrow = last < _NARROW * first
    if along < -_SKEWED * (2.5 if is_narrow else 1):
        return math.remainder(wired + math.pi, math.tau)
    # In a narrow band the middle of an absorber may well be dark, and the fit knows no better.
    return wired if along > _SKEWED or is_narrow else None


def _unexplained(fit: Fit) -> float:
    return fit.unexplained(~fit.measurements.left_out)


def with_noise_floor(window: Window, grid: Grid) -> Measurements:
    """Few enough views to be quick, and no trust in weak frequencies of a doubtful model."""
    measurements = Measurements.of(window).thinned(_MOST_VIEWS, grid.centre)
    return replace(
        measurements,
        noise=measurements.noise + 0.01 * mean_power(window.spectra)[4:].max(initial=0),
    )


def resolving_grid(window: Window, grid: Grid) -> Grid:
    """The coarsest grid on the same field that holds most of the signal."""
    pixels = 3.4 * grid.width / typical_wavelength(window)
    return grid.resized(int(np.clip(12 * math.ceil(pixels / 12), 96, 240)))


def scan_phases(measurements: Measurements, grid: Grid) -> tuple[Fit, float]:
    """A rough fit at the best phase, and how much less it leaves unexplained than the opposite."""
    blank = Fit(measurements, grid, 0.0)
    phases = [math.tau * trial / _TRIALS for trial in range(_TRIALS)]
    fits = in_parallel(lambda phase: blank.branch(phase).run(ROUGH, 20), phases)
    costs = [sum(fit.objective(ROUGH, 1.0)) for fit in fits]
    degrees = int(np.argmin(np.fft.irfft(np.fft.rfft(costs), 360)))
    nearest = round(degrees * _TRIALS / 360) % _TRIALS
    best, opposite = fits[nearest], fits[nearest - _TRIALS // 2]
    views = ~measurements.left_out
    return best.branch(math.radians(degrees)), opposite.unexplained(views) - best.unexplained(views)


def _candidates(rough: Fit, lead: float) -> tuple[list[float], float]:
    """The phases that the misfit leaves open, and the first's bonus, as a share of the penalty."""
    window, found = rough.measurements.window, rough.phase
    wired = math.remainder(found, math.pi)
    both = [wired, math.remainder(wired + math.pi, math.tau)]
    if arc(window.positions, rough.grid.centre)[1] >= _OPPOSED:
        return [found] if lead > _CLEAR_LEAD else both, _TIE
    # With no opposite views the misfit hardly shows the phase, and in a narrow band not at all.
    is_open = abs(wired) > _TEXTBOOK
    if lead > _CLEAR_LEAD:
        return [found - wired, *[found] * is_open], _ONE_SIDED_TIE
    is_open = is_open and not lacks_low_frequencies(window.response)
    return [0.0, math.pi, *both * is_open], _ONE_SIDED_TIE


def _sharpest(rough: Fit, phases: list[float], tie: float) -> float:
    """The phase at which a sparse image costs least.

    A narrow band hides the difference between a solid absorber and a bright halo round a hole. The
    halo has twice the edges, which a penalty on their number rather than their height shows up.
    """
    if len(phases) == 1:
        return phases[0]
    # A light prior would not fill a solid absorber in so few steps.
    measurements = replace(rough.measurements, spares_faint_edges=False)
    coarse = Fit(measurements, rough.grid.resized(max(rough.grid.shape) * 2 // 3), phases[0])

    def sharpened(phase: float) -> Fit:
        fit = Fit(measurements, rough.grid, phase, coarse.branch(phase).run(ROUGH, 20))
        return fit.run(ROUGH, 20).run(_SHARP, 12, rounds=4)

    fits = in_parallel(sharpened, phases)
    misfits, penalties = _objectives(fits)
    if lacks_low_frequencies(measurements.window.response) and max(map(_unexplained, fits)) < _POOR:
        # The misfits are still swinging, so they count only in a close contest, after more steps.
        misfits[:] = 0
        if np.sort(penalties)[1] < _CLEARLY_MORE_EDGES * penalties.min():
            in_parallel(lambda fit: fit.run(_SHARP, 12, rounds=4), fits)
            misfits, penalties = _objectives(fits)
    penalties[0] *= 1 - tie
    return phases[int(np.argmin(misfits + penalties))]


def _objectives(fits: list[Fit]) -> NDArray[np.float64]:
    """``[(misfit, penalty), fit]``, on one scale."""
    brightness = float(np.mean([fit.brightness for fit in fits]))
    return np.array([fit.objective(_SHARP, brightness) for fit in fits]).T
