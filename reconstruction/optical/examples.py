"""Simulated experiments with a known truth, whose data come from a finer mesh than is inverted."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from reconstruction.optical.diffusion import Diffusion, Medium, Rig, fluorescence
from reconstruction.optical.meshes import Mesh, cylinder, disc, ring, stacked
from reconstruction.solvers.problem import Array

MM = 1e-3
# From points `[point, axis]` to a value at each.
Shape = Callable[[Array], Array]

# Per region: μa and μs' for excitation, then for emission, in 1/m.
MUSCLE = (38.9, 279.4, 29.6, 234.5)
LUNG = (84.2, 2005.6, 61.7, 1940.6)
HEART = (27.6, 775.5, 22.0, 709.6)
BONE = (26.7, 1995.5, 20.1, 1821.3)
# Elliptic columns: centre x, y and half axes in mm. Later ones cover earlier ones.
_ORGANS = (
    (LUNG, -4.5, 0.0, 3.2, 5.5),
    (LUNG, 4.5, 0.0, 3.2, 5.5),
    (HEART, 0.0, 4.5, 2.2, 2.2),
    (BONE, 0.0, -7.0, 1.5, 1.5),
)
FLUOROPHORES = MM * np.array([(4.6, 2.3, 0.0), (4.2, -2.4, 0.0)])
FLUOROPHORE_RADIUS = 1 * MM
_YIELD = 20.0


@dataclass(frozen=True, eq=False)
class Example:
    """``readings`` are free of noise; ``reference`` is without absorbers, or at the excitation."""

    rig: Rig
    media: tuple[Medium, ...]
    readings: Array
    reference: Array
    truth: Array

    def measured(self, noise: float, seed: int = 0) -> Array:
        """The readings, each with Gaussian noise whose size is that fraction of it."""
        scatter = np.random.default_rng(seed).standard_normal(len(self.readings))
        return self.readings * (1 + noise * scatter)


def balls(centres: Array, radius: float) -> Shape:
    return lambda points: np.linalg.norm(points[:, None] - centres, axis=2).min(axis=1) <= radius


def boxes(centres: Array, sides: Array) -> Shape:
    return lambda points: (np.abs(points[:, None] - centres) <= sides / 2).all(axis=2).any(axis=1)


ABSORBERS = MM * np.array([(25, 7.5), (25, -7.5)])
TWO_ABSORBERS = balls(ABSORBERS, 2.5 * MM)


def absorbers_in_a_disc(shape: Shape = TWO_ABSORBERS, *, fine_rings: int = 58) -> Example:
    """Absorption doubled within ``shape``, in a disc 86 mm across with 16 fibres round it."""
    radius, absorption, scattering = 43 * MM, 10.0, 1000.0
    links = np.array(list(permutations(range(16), 2)))
    rig = Rig(disc(radius, 25), ring(16, radius - 1 / scattering), ring(16, radius), links, 3 * MM)
    fine = replace(rig, mesh=disc(radius, fine_rings))

    def medium(mesh: Mesh, inside: Array | float = 0.0) -> Medium:
        ones = np.ones(mesh.size)
        return Medium(absorption * (ones + inside), scattering * ones, 1.33 * ones)

    return Example(
        rig,
        (medium(rig.mesh),),
        readings=Diffusion(fine, medium(fine.mesh, _node_means(fine.mesh, shape))).readings,
        reference=Diffusion(fine, medium(fine.mesh)).readings,
        truth=medium(rig.mesh, shape(rig.mesh.nodes)).absorption,
    )


def fluorophores_in_a_cylinder(centres: Array = FLUOROPHORES, *, refinement: float = 2) -> Example:
    """Balls 2 mm across in a lung of a chest phantom, 20 mm high and wide.

    Twelve sources lie round the middle. Each is seen over the 160° opposite it.
    """
    radius, height = 10 * MM, 20 * MM
    sources = stacked(ring(12, radius - 1 / MUSCLE[1]), np.zeros(1))
    detectors = stacked(ring(36, radius), MM * np.arange(-8, 9, 2))
    turns = (sources[:, None, :2] @ (1, 1j)) / (detectors[:, :2] @ (1, 1j))
    links = np.argwhere(np.abs(np.angle(turns, deg=True)) > 99.9)
    rig = Rig(cylinder(radius, height, 9, 20), sources, detectors, links)
    mesh = cylinder(radius, height, round(9 * refinement), round(20 * refinement))
    excitation, emission = (Diffusion(replace(rig, mesh=mesh), each) for each in _chest(mesh))
    shape = balls(centres, FLUOROPHORE_RADIUS)
    return Example(
        rig,
        _chest(rig.mesh),
        readings=fluorescence(excitation, emission, _YIELD * _node_means(mesh, shape)),
        reference=excitation.readings,
        truth=_YIELD * shape(rig.mesh.nodes),
    )


def _chest(mesh: Mesh) -> tuple[Medium, Medium]:
    def properties(points: Array) -> Array:
        values = np.tile(MUSCLE, (len(points), 1))
        for organ, x, y, wide, deep in _ORGANS:
            across = np.hypot((points[:, 0] / MM - x) / wide, (points[:, 1] / MM - y) / deep)
            values[(across <= 1) & (np.abs(points[:, 2]) <= 7 * MM)] = organ
        return values

    values, index = _node_means(mesh, properties).T, np.full(mesh.size, 1.37)
    return Medium(values[0], values[1], index), Medium(values[2], values[3], index)


def _node_means(mesh: Mesh, shape: Shape) -> Array:
    """Means round each node, so that a shape keeps its size and place between the nodes."""
    sides = mesh.volumes[:, None] ** (1 / mesh.dimension)
    offsets = np.indices([3] * mesh.dimension).reshape(mesh.dimension, -1).T / 3 - 1 / 3
    return np.mean([shape(mesh.nodes + sides * offset) for offset in offsets], axis=0)
