"""Choosing the noise model and the prior from the data, by predicting views that were left out."""

from dataclasses import replace
from typing import Any

import numpy as np

from reconstruction.auto.fitting import Fit, Measurements, Prior
from reconstruction.geometry import Grid
from reconstruction.numerics.threads import in_parallel
from reconstruction.operators.whitening import Powers, expected_error, mean_power
from reconstruction.preprocessing.response import lacks_low_frequencies
from reconstruction.preprocessing.views import along_path

# What serves best, over many kinds of sample, when left-out views have nothing to say.
USUAL = Prior(1.2, edge=0.1, sparsity=0.04)
_FEW_LEVELS = Prior(1.2, edge=0.035, sparsity=0.04)
_MOSTLY_EMPTY = Prior(1.2, edge=0.2, sparsity=0.25)
_TISSUE = Prior(1.4, edge=0.25, soft=0.02)
# Left-out views hardly hear the edges that a wide face is deaf to, so they cannot speak for them.
_WIDE_FACE = Prior(1.2, edge=0.15, sparsity=0.2)
# Sparsity times the field's width in pixels. At the first, a disc that fills the field is charged
# half as much for its area as for its outline. An outline with gaps cannot bear so much.
_AREA_CHARGE, _AREA_CHARGE_WITH_GAPS = 2.0, 0.5
# An image that lights more of the field than this is taken for tissue until shown otherwise.
_CROWDED = 0.3
_WEIGHT_STEP = 2.5
_LEFT_OUT_EVERY = 7
# With fewer views none can be spared, and with fewer than the second they cannot choose a prior.
_FEWEST_VIEWS, _FEWEST_TO_TUNE = 6, 12
# A rival must win by this many standard errors.
_SIGNIFICANCE = 1.0


def leaving_out(measurements: Measurements, grid: Grid) -> Measurements:
    """The same, with every seventh view along the path kept back, if there are enough."""
    window = measurements.window
    order, _, is_closed = along_path(window.positions, grid.centre)
    left_out = np.zeros(len(order), bool)
    if len(order) >= _FEWEST_VIEWS:
        left_out[order[2:-1:_LEFT_OUT_EVERY]] = True
    if lacks_low_frequencies(window.response) and is_closed and len(order) % 2 == 0:
        # A narrow band hears an edge only from along its normal, and as well from the far end.
        left_out[order[len(order) // 2 :]] = left_out[order[: len(order) // 2]]
    return replace(measurements, left_out=left_out)


def with_misfit_as_noise(fit: Fit, noise: Powers | None = None) -> Measurements:
    """Add to the noise whatever the fit leaves over at each frequency, past what was expected.

    Real scans hold drift, echoes and an imperfectly known response. None of them is white.
    A given ``noise`` is added to in place of the fit's.
    """
    measurements = fit.measurements if noise is None else replace(fit.measurements, noise=noise)
    left_over = mean_power(
        fit.errors[~measurements.left_out] / np.maximum(fit.model.weights, 1e-12)
    )
    excess = np.maximum(left_over - 2 * expected_error(fit.model, measurements.noise), 0)
    return replace(
        measurements,
        noise=measurements.noise + np.pad(excess, (0, len(measurements.noise) - len(excess))),
    )


def tune(fit: Fit, steps: int) -> tuple[Fit, Prior, list[dict[str, Any]]]:
    """The prior that predicts best, a fit under it, and a record of every prior tried."""
    trials: list[dict[str, Any]] = []
    if fit.has_a_wide_face:
        return fit.run(_WIDE_FACE, steps, rounds=3), _WIDE_FACE, trials
    if len(fit.measurements.left_out) < _FEWEST_TO_TUNE:
        return fit, USUAL, trials

    def contest(fit: Fit, priors: list[Prior]) -> tuple[Fit, Prior]:
        """The first prior holds the title."""
        fits = in_parallel(lambda prior: fit.branch().run(prior, steps, rounds=2), priors)
        for prior, rival in zip(priors, fits, strict=True):
            trials.append(
                vars(prior) | {"unpredicted": rival.unexplained(fit.measurements.left_out)}
            )
        leads = [0.0, *(_lead(rival, fits[0]) for rival in fits[1:])]
        winner = int(np.argmax(leads))
        return fits[winner], priors[winner]

    def weights(prior: Prior, *powers: int) -> list[Prior]:
        return [replace(prior, weight=prior.weight * _WEIGHT_STEP**power) for power in powers]

    fit, prior = contest(fit, weights(USUAL, 0, -1, 1, 2))
    # Go on while the best weight is the last one tried.
    direction = {weights(USUAL, -1)[0]: -1, weights(USUAL, 2)[0]: 1}.get(prior, 0)
    for _ in range(4 if direction else 0):
        before, (fit, prior) = prior, contest(fit, weights(prior, 0, direction))
        if prior == before:
            break
    styles = [USUAL, _FEW_LEVELS, _MOSTLY_EMPTY, _TISSUE]
    if np.mean(fit.image > 0.1 * fit.brightness) > _CROWDED:
        styles.reverse()
    scale = prior.weight / USUAL.weight
    fit, prior = contest(fit, [replace(style, weight=style.weight * scale) for style in styles])
    return fit, prior, trials


def for_wide_face(has_enough_views: bool) -> Prior:
    """With edges missing, sparing the strong ones would grow them into hot spots."""
    return replace(_WIDE_FACE, weight=1.8, edge=0.1 if has_enough_views else 1.0)


def for_filling(prior: Prior, fit: Fit, grid: Grid, has_gaps: bool) -> Prior:
    """The prior that finishes on ``grid`` a fit that hears only outlines.

    Sparsity has by now cleared the background and found the thin parts. But it charges by area,
    so it has also emptied any wide, faint absorber, and left-out views hardly notice the loss.
    The outlines have gaps if the views are few, unless a wide face hears across them.
    """
    charge = _AREA_CHARGE_WITH_GAPS if has_gaps and not fit.has_a_wide_face else _AREA_CHARGE
    return replace(prior, sparsity=min(prior.sparsity, charge / max(grid.shape)))


def _lead(rival: Fit, holder: Fit) -> float:
    """How much less error the rival's predictions have, after allowing for luck."""
    left_out = holder.measurements.left_out
    gains = np.abs(holder.errors[left_out]) ** 2 - np.abs(rival.errors[left_out]) ** 2
    # Neighbouring frequencies of a view err together, so they count as one observation.
    blocks = np.concatenate([block.sum(axis=1) for block in np.array_split(gains, 12, axis=1)])
    return float(blocks.sum() - _SIGNIFICANCE * blocks.std() * np.sqrt(len(blocks)))
