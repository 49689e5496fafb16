"""Sinogram in, image out, by any method."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from reconstruction.backprojection import delay_and_sum, filtered_back_projection
from reconstruction.conditioning import Window, condition
from reconstruction.errors import ReconstructionError
from reconstruction.geometry import Grid, Sinogram
from reconstruction.operator import AcousticOperator
from reconstruction.phase import find_phase
from reconstruction.settings import Reconstruction, Settings
from reconstruction.solvers.form import Problem, solve
from reconstruction.weighting import levelled, noise_level

_DIRECT = {"das": delay_and_sum, "fbp": filtered_back_projection}


def reconstruct(sinogram: Sinogram, grid: Grid, settings: Settings | None = None) -> Reconstruction:
    """The initial pressure on ``grid``, in the traces' units, as if it filled a 1 mm slice."""
    settings = settings or Settings()
    settings.check()
    window = _window(sinogram, grid, settings)
    phase = find_phase(window, grid) if settings.phase is None else settings.phase
    if settings.method in _DIRECT:
        model = AcousticOperator(window, grid, phase)
        image = _DIRECT[settings.method](model, settings.passband(model.frequencies))
        result = Reconstruction(image, grid, {})
    else:
        result = _solved(window, grid, replace(settings, phase=phase))
    choices = {"phase_deg": math.degrees(phase), "blank_us": window.recorded[0] * 1e6}
    image = (result.image * window.scale).astype(np.float32)
    return replace(result, image=image, choices=choices | result.choices)


def reconstruct_stack(
    sinograms: Sequence[Sinogram], grid: Grid, settings: Settings
) -> list[Reconstruction]:
    """Images of one sample at several wavelengths, on one common scale."""
    first = reconstruct(sinograms[0], grid, settings)
    settings = replace(settings, phase=math.radians(first.choices["phase_deg"]))
    return [first, *(reconstruct(sinogram, grid, settings) for sinogram in sinograms[1:])]


def build_problem(window: Window, grid: Grid, settings: Settings) -> Problem:
    """The weighted least-squares problem that solvers see. Its x is in units of ``window.scale``."""
    model = levelled(AcousticOperator(window, grid, settings.phase or 0.0))
    model = model.adjusted(weights=model.weights * settings.passband(model.frequencies))
    return Problem(model, model.data, grid.shape, noise=noise_level(model))


def _window(sinogram: Sinogram, grid: Grid, settings: Settings) -> Window:
    if not np.isfinite(sinogram.traces).all():
        raise ReconstructionError("The traces hold NaN or infinity. Repair or remove those views.")
    window = condition(sinogram, grid, settings.blank)
    if not np.abs(window.spectra).max() > 1e-12:
        raise ReconstructionError(
            "The signal is empty: the traces are flat while sound from the field of view arrives. "
            "Check the detector, the radius and the field of view."
        )
    return window


def _solved(window: Window, grid: Grid, settings: Settings) -> Reconstruction:
    problem = build_problem(window, grid, settings)
    if settings.weight_rule:
        from reconstruction.weights import solve_with_rule

        solution = solve_with_rule(
            settings.method, problem, settings.parameters, settings.weight_rule
        )
    else:
        solution = solve(
            "tv" if settings.method == "auto" else settings.method, problem, settings.parameters
        )
    choices = {"parameters": solution.parameters, "iterations": solution.iterations}
    residuals = tuple(step.residual for step in solution.history)
    return Reconstruction(solution.x, grid, choices, solution.converged, residuals)
