"""The sparse, non-negative image: coarse to fine, and finished on all views."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from reconstruction.auto.fitting import Fit, Measurements, Prior, settle
from reconstruction.auto.tuning import with_misfit_as_noise
from reconstruction.geometry import Grid
from reconstruction.numerics.resampling import blur, resample
from reconstruction.operators.whitening import PIXEL_ERROR, SILENCE, mean_power

SEARCH_PIXELS = 256
# Work allowed, in nanoseconds of one core as `Fit.nanoseconds` reckons them.
ROUND_NS, FINISH_NS = 120e6, 1400e6
_PLAIN, _OPENING = Prior(1.0), Prior(0.6, sparsity=0.1)
_COARSEST, _FINEST = 48, 512
# Factors on the steps' length. Short steps would leave wide absorbers hollow.
_SHORTENING, FILLING = 0.6, 4.0
_LARGE_MISFIT, _FALLING, _MOST_EXTRA_ROUNDS = 0.15, 0.9, 5


def affordable(nanoseconds: float, fit: Fit, least: int, most: int) -> int:
    """The steps that fit into this much work."""
    return int(np.clip(nanoseconds / fit.nanoseconds, least, most))


def useful_pixels(measurements: Measurements, grid: Grid) -> int:
    """Finer than ``grid`` while detail within a pixel outweighs the noise and is sampled."""
    window, pixels = measurements.window, max(grid.shape)
    resolved = 2 * grid.width * window.frequencies[-1] / window.sound_speed
    if pixels > max(1.5 * resolved, SEARCH_PIXELS):
        return max(math.ceil(1.5 * resolved), SEARCH_PIXELS)
    detail = mean_power(window.spectra) * measurements.passband**2 * PIXEL_ERROR**2
    matters, finer = detail > measurements.noise, pixels
    while finer + pixels <= _FINEST and finer < resolved:
        if not matters[int(len(detail) * finer / resolved) - 1] and finer + pixels > SEARCH_PIXELS:
            break
        finer += pixels
    return finer


def coarse_to_fine(measurements: Measurements, grid: Grid, phase: float) -> Fit:
    coarser = grid.resized(max(grid.shape) // 2)
    if measurements.window.face and (fit := Fit(measurements, grid, phase)).has_a_wide_face:
        # Coarse grids miss the band in which the face is selective, and mislead the fine one.
        return fit.run(_OPENING, 50)
    is_worthwhile = max(coarser.shape) >= _COARSEST
    earlier = coarse_to_fine(measurements, coarser, phase) if is_worthwhile else None
    fit = Fit(measurements, grid, phase, earlier)
    return fit.run(_PLAIN, affordable(3 * ROUND_NS, fit, 20, 60))


def pilot(measurements: Measurements, grid: Grid, phase: float) -> Fit:
    """A plain TV image, under a noise model that its own misfit has corrected."""
    fit = coarse_to_fine(measurements, grid, phase)
    # A misfit that is still falling fast is no noise.
    for _ in range(_MOST_EXTRA_ROUNDS):
        if not _LARGE_MISFIT < fit.residuals[-1] < _FALLING * max(fit.residuals[-15:]):
            break
        fit.run(_OPENING if fit.has_a_wide_face else _PLAIN, 30)
    for _ in range(2):
        corrected = with_misfit_as_noise(fit)
        if (corrected.noise < 1.5 * fit.measurements.noise).all():
            break
        fit = Fit(corrected, grid, phase, fit)
        fit.run(_OPENING if fit.has_a_wide_face else _PLAIN, affordable(2 * ROUND_NS, fit, 12, 30))
    return fit


def refined(measurements: Measurements, grid: Grid, tuned: Fit, prior: Prior) -> Fit:
    """A fit of all the views on ``grid``, about to go on from ``tuned``."""
    refining = grid.pixel < 0.99 * tuned.grid.pixel
    if refining and tuned.measurements.left_out.any():
        tuned = Fit(measurements, tuned.grid, tuned.phase, tuned)
        tuned.run(prior, affordable(ROUND_NS, tuned, 8, 20), rounds=2)
    return Fit(measurements, grid, tuned.phase, tuned, _support(tuned, grid) if refining else None)


def finish(fit: Fit, prior: Prior) -> bool:
    """Run ``fit`` for as long as can be afforded, and on until it settles. Whether it did."""
    steps = affordable(FINISH_NS * (2.2 if fit.hears_only_outlines else 1), fit, 30, 240)
    rounds, filling = max(3, steps // 18), 0
    if _silent_above(fit):
        # Smooth, noise-free data leave no gap to fill and no edge to sharpen.
        fit.stride, prior = _SHORTENING**4, _PLAIN
    if fit.hears_only_outlines:
        filling, fit.stride = 2 * rounds // 3, FILLING
        fit.run(prior, steps // rounds, filling).stride = 1.0
    fit.run(prior, steps // rounds, rounds - filling - 1)

    def shortening() -> None:
        fit.run(prior, steps // rounds)
        fit.stride *= _SHORTENING

    converged = settle(fit, shortening, 1, 2 * rounds)
    fit.stride = 1.0
    return converged


def within_the_band(fit: Fit) -> NDArray[np.float32]:
    """The image, less any detail at frequencies where noise-free data hold nothing at all."""
    if (top := _silent_above(fit)) is None:
        return fit.image
    down, across = (np.arange(count) / (2 * count * fit.grid.pixel) for count in fit.grid.shape)
    beyond = np.hypot(down[:, None], across) * fit.model.window.sound_speed / top
    kept = fft.dctn(fit.image) / (1 + np.minimum(beyond, 10) ** 16)
    return np.maximum(fft.idctn(kept), 0).astype(np.float32)


def other_wavelength(measurements: Measurements, guide: Fit, prior: Prior) -> Fit:
    """Plain TV first, so that absorbers new to this wavelength can appear."""
    measurements = replace(measurements, noise=guide.measurements.noise)
    fit = Fit(measurements, guide.grid, guide.phase, guide).rescaled()
    steps = affordable(FINISH_NS / 6, fit, 10, 25)
    return fit.run(replace(prior, sparsity=0.0), steps, 2)


def _silent_above(fit: Fit) -> float | None:
    """The frequency in Hz, within the grid's band, above which there is not even noise."""
    window = fit.measurements.window
    power = mean_power(window.spectra)[: len(fit.model.frequencies)]
    last = np.flatnonzero(power >= SILENCE * power.max())[-1]
    return None if window.response or last + 1 == len(power) else float(window.frequencies[last])


def _support(fit: Fit, grid: Grid) -> NDArray[np.bool_]:
    """The pixels of ``grid`` within two of ``fit``'s pixels of anything that it may show."""
    lit = fit.image > 0.002 * fit.brightness
    if not lit.any():
        return np.ones(grid.shape, bool)
    for _ in range(2 if fit.hears_only_outlines else 0):
        # All that lies between two lit pixels, down the columns and then along the rows.
        lit = (np.logical_or.accumulate(lit) & np.logical_or.accumulate(lit[::-1])[::-1]).T
    return resample(blur(blur(lit.astype(np.float32, order="C"))), fit.grid, grid) > 0
