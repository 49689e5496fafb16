"""Diffuse optical tomography: the absorption μa from the logarithm of the amplitudes.

The image is a scaled copy of the mesh's own absorption, the background, plus a sum of `blobs`.
A change of the background, and one of the instrument's gain, are two more unknowns beside the
blobs' heights, so that the penalty admits them only if the data call for them. Scattering is taken
as known.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import orth
from scipy.optimize import least_squares

from reconstruction.errors import ReconstructionError
from reconstruction.optical.diffusion import Diffusion, Medium, Rig, absorption_jacobian
from reconstruction.optical.inversion import (
    Linearised,
    NodalImage,
    Recipe,
    blobs,
    check_size,
    choices_of,
)
from reconstruction.solvers.form import BlankImage, Solution, solve
from reconstruction.solvers.problem import Array, length

METHODS = {"irl1": "bic", "irls": "bic", "itm": "bic", "tikhonov": "l-curve"}

_LEAST_PROGRESS = 0.02
_MOST_LINEARISATIONS = 20
# The background is sought within this factor of the mesh's, and μa stays above its share of that.
_RANGE = 10.0
# A reading is dropped if it misses the fit by this many standard deviations, of at least 1 %.
_OUTLIER, _LEAST_SCATTER = 4.0, 0.01
_OUTLIER_ROUNDS = 2
_QUICK_FIT = Recipe("irl1", {"iterations": 150})


@dataclass(frozen=True, eq=False)
class _Model:
    """``data`` are log amplitudes. They may hold any multiple of each column of ``gains``.

    An estimate lists the blobs' heights, the background's relative change, and a common log gain.
    """

    rig: Rig
    medium: Medium
    basis: sparse.csr_array
    data: Array
    gains: Array

    def keeping(self, links: Array) -> "_Model":
        rig = replace(self.rig, links=self.rig.links[links])
        return replace(self, rig=rig, data=self.data[links], gains=self.gains[links])

    @cached_property
    def free(self) -> Array:
        return orth(self.gains) if self.gains.size else self.gains

    def without_gains(self, values: Array) -> Array:
        return values - self.free @ (self.free.T @ values)

    def background(self, estimate: Array) -> Array:
        return max(1 + estimate[-2], 1 / _RANGE) * self.medium.absorption

    def light(self, estimate: Array) -> Diffusion:
        background = self.background(estimate)
        absorption = np.maximum(background + self.basis @ estimate[:-2], background / _RANGE)
        return Diffusion(self.rig, replace(self.medium, absorption=absorption))

    def errors(self, estimate: Array) -> Array:
        return self.without_gains(self.data - np.log(self.light(estimate).readings) - estimate[-1])

    def linearised(self, estimate: Array) -> Linearised:
        """The problem for the whole of the next estimate, so that the penalty applies to that."""
        if len(self.data) < 2 * self.free.shape[1]:
            raise ReconstructionError(
                "There are too few readings to find each optode's gain. Give a --reference."
            )
        jacobian = absorption_jacobian(self.light(estimate))
        columns = jacobian @ self.basis, jacobian @ self.medium.absorption, np.ones(len(jacobian))
        matrix = self.without_gains(np.column_stack(columns))
        data = self.errors(estimate) + matrix @ estimate
        return Linearised(matrix, data, fitted_already=self.free.shape[1])


def reconstruct_absorption(
    rig: Rig,
    medium: Medium,
    amplitudes: Array,
    reference: Array | None,
    recipe: Recipe,
    feature: float | None = None,
) -> NodalImage:
    """``reference`` holds the amplitudes of a uniform object, and ``feature`` is the blobs' width.

    By default that is the light's penetration depth, below which it shows little of a shape.
    """
    recipe = recipe.completed(METHODS)
    check_size(rig)
    medium, data, gains = _calibrated(rig, medium, amplitudes, reference)
    feature = medium.penetration_depth if feature is None else feature
    model = _Model(rig, medium, blobs(rig.mesh, feature), data, gains)
    model, linear = _without_outliers(model)
    solution = linear.solve(recipe, lambda trial: length(model.errors(linear.unknowns(trial))))
    estimate, misfits = _relinearised(model, linear.unknowns(solution), recipe.method, solution)
    choices = choices_of(recipe, solution, len(model.data)) | {
        "outliers": len(data) - len(model.data),
        "feature_mm": feature * 1e3,
        "noise": linear.noise,
        "misfits": misfits,
    }
    return NodalImage(model.light(estimate).medium.absorption, model.background(estimate), choices)


def _calibrated(
    rig: Rig, medium: Medium, amplitudes: Array, reference: Array | None
) -> tuple[Medium, Array, Array]:
    """The background that fits, the log data in the model's terms, and the gains left to find."""
    one_each = [np.equal.outer(ends, np.unique(ends)) for ends in rig.links.T]
    optode_gains = np.hstack(one_each).astype(np.float64)
    uniform = np.log(amplitudes if reference is None else reference)

    def scaled(exponent: Array) -> Medium:
        return replace(medium, absorption=medium.absorption * _RANGE ** float(exponent[0]))

    def errors(exponent: Array) -> Array:
        differences = uniform - np.log(Diffusion(rig, scaled(exponent)).readings)
        return differences - differences.mean()

    fit = least_squares(errors, [0.0], bounds=(-1, 1), xtol=1e-3, method="dogbox")
    if fit.active_mask.any() or np.std(fit.fun) > max(np.std(uniform) / 2, 0.5):
        raise ReconstructionError(
            "The data do not match the mesh: they do not fade with distance as light in it would. "
            "Check the optodes' numbering, the mesh's size and its optical properties."
        )
    medium = scaled(fit.x)
    if reference is None:
        return medium, uniform, optode_gains
    if np.ptp(np.log(amplitudes) - uniform) < 1e-9:
        raise ReconstructionError(
            "The data differ from the reference by no more than a factor, so there is nothing to "
            "image. Check that they are two different measurements."
        )
    data = np.log(Diffusion(rig, medium).readings * amplitudes / reference)
    return medium, data, np.empty((len(data), 0))


def _without_outliers(model: _Model) -> tuple[_Model, Linearised]:
    """The first linear problem, without the readings that a quick, convex fit shows to be faulty."""
    uniform = np.zeros(model.rig.mesh.size + 2)
    linear = model.linearised(uniform)
    for _ in range(_OUTLIER_ROUNDS):
        errors = np.abs(model.errors(linear.unknowns(linear.convex_solution(_QUICK_FIT))))
        sound = errors < _OUTLIER * max(1.48 * float(np.median(errors)), _LEAST_SCATTER)
        if sound.all():
            break
        model = model.keeping(sound)
        linear = model.linearised(uniform)
    return model, linear


def _relinearised(
    model: _Model, estimate: Array, method: str, solution: Solution
) -> tuple[Array, list[float]]:
    """Repeat with the same weight and p until the squared misfit falls by less than 2 %."""
    misfits = [float(np.mean(model.errors(estimate) ** 2))]
    while len(misfits) < _MOST_LINEARISATIONS:
        linear = model.linearised(estimate)
        try:
            solution = solve(
                method, linear.problem, solution.parameters, start=estimate * linear.lengths
            )
        except BlankImage:
            break
        misfits.append(float(np.mean(model.errors(linear.unknowns(solution)) ** 2)))
        if misfits[-1] < misfits[-2]:
            estimate = linear.unknowns(solution)
        if misfits[-1] > (1 - _LEAST_PROGRESS) * misfits[-2]:
            break
    return estimate, misfits
