"""Fluorescence tomography: the yield η μaf from the emitted light.

Each reading is divided by that of the excitation, the normalised Born ratio, which cancels the
optodes' gains and much of the error in the tissue's properties.
"""

import math
from dataclasses import replace

import numpy as np

from reconstruction.errors import ReconstructionError
from reconstruction.optical.diffusion import Diffusion, Medium, Rig, yield_matrix
from reconstruction.optical.inversion import Linearised, NodalImage, Recipe, check_size, choices_of
from reconstruction.optical.meshes import Mesh
from reconstruction.solvers.problem import Array, length

METHODS = dict.fromkeys(("papg", "vsad", "l21"), "l-curve")

# The model's error in any reading, as a share of the largest.
_MODEL_ERROR = 0.01
# Of the median node's. Levelled fully, nodes that light barely reaches turn that error into peaks.
_LEAST_SENSITIVITY = 0.3


def reconstruct_yield(
    rig: Rig,
    media: tuple[Medium, ...],
    emitted: Array,
    excitation: Array | None,
    recipe: Recipe,
    regions: Array | None = None,
) -> NodalImage:
    """``media`` are for excitation and emission. Without ``excitation`` the model's is used.

    The groups of l21 do not cross from one of the nodes' ``regions`` to another.
    """
    recipe = recipe.completed(METHODS)
    check_size(rig)
    if not emitted.max() > 0:
        raise ReconstructionError("No reading holds any fluorescence. Check the data file.")
    if recipe.method == "l21" and not {"groups", "tile"} & recipe.parameters.keys():
        groups = _neighbourhoods(rig.mesh, regions)
        recipe = replace(recipe, parameters={**recipe.parameters, "groups": groups})
    inward, outward = (Diffusion(rig, medium) for medium in media)
    ratios = emitted / (inward.readings if excitation is None else excitation)
    peak = float(np.abs(ratios).max())
    linear, noise = _weighted(yield_matrix(inward, outward), ratios / peak)
    solution = linear.solve(recipe)
    choices = choices_of(recipe, solution, len(ratios))
    choices |= {"noise": noise, "residual": solution.residual}
    return NodalImage(peak * linear.unknowns(solution), np.zeros(rig.mesh.size), choices)


def _weighted(matrix: Array, ratios: Array) -> tuple[Linearised, float | None]:
    """Weigh each reading by its error: the model's, and noise in proportion to the reading."""
    plain = Linearised(matrix, ratios, floor=_LEAST_SENSITIVITY)
    if plain.noise is None:
        return plain, None
    noise = plain.noise * math.sqrt(len(ratios)) / length(plain.smoothed)
    if noise < _MODEL_ERROR:
        return plain, noise
    errors = np.hypot(noise * plain.smoothed, _MODEL_ERROR * plain.smoothed.max())
    return Linearised(matrix / errors[:, None], ratios / errors, floor=_LEAST_SENSITIVITY), noise


def _neighbourhoods(mesh: Mesh, regions: Array | None) -> Array:
    """A group number for each node: cubes two node spacings wide, cut at the regions' borders."""
    side = 2 * float(np.median(mesh.volumes)) ** (1 / mesh.dimension)
    # Meshes have whole planes of nodes at zero, which rounding must not share between two cubes.
    cells = np.floor(mesh.nodes / side + 1e-6)
    keys = cells if regions is None else np.column_stack([cells, regions])
    return np.unique(keys, axis=0, return_inverse=True)[1].ravel()
