"""The diffusion of continuous light through tissue, by finite elements.

    -div(D grad Φ) + μa Φ = q inside,   Φ + 2 A D dΦ/dn = 0 on the surface,   D = 1/(3 (μa + μs'))

Fields are ``[node, optode]``. A reading is the fluence Φ at a detector for a source of unit power.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.linalg import cg, splu
from skfem.helpers import dot, grad

from reconstruction.errors import ReconstructionError
from reconstruction.optical.meshes import Mesh
from reconstruction.solvers.problem import Array

# In 3-D, factorising more nodes than this takes longer than iterating.
_FACTORISED_NODES = 15_000

_mass = skfem.BilinearForm(lambda u, v, w: w.factor * u * v)
_stiffness = skfem.BilinearForm(lambda u, v, w: w.factor * dot(grad(u), grad(v)))
_flow = skfem.BilinearForm(lambda u, v, w: dot(grad(w.factor), grad(u)) * v)


@dataclass(frozen=True, eq=False)
class Medium:
    """At each node: absorption μa and reduced scattering μs' in 1/m, and the refractive index."""

    absorption: Array
    scattering: Array
    index: Array

    @property
    def diffusion(self) -> Array:
        return 1 / (3 * (self.absorption + self.scattering))

    @property
    def penetration_depth(self) -> float:
        """The typical distance over which diffuse light fades by a factor e."""
        return math.sqrt(np.median(self.diffusion) / np.median(self.absorption))


@dataclass(frozen=True, eq=False)
class Rig:
    """A mesh and its optodes, ``[optode, axis]``. ``links`` is ``[reading, (source, detector)]``.

    Sources are points, or Gaussians with the full ``widths`` at half maximum.
    """

    mesh: Mesh
    sources: Array
    detectors: Array
    links: Array
    widths: Array | float = 0.0

    @cached_property
    def source_loads(self) -> Array:
        mesh = self.mesh
        loads = mesh.probes(self.sources, "source").T.toarray()
        spacings = (mesh.volumes @ loads) ** (1 / mesh.dimension)
        widths = np.broadcast_to(self.widths, len(self.sources))
        for source in np.flatnonzero(widths > spacings):
            distances = np.linalg.norm(mesh.nodes - self.sources[source], axis=1)
            profile = mesh.volumes * np.exp2(-((2 * distances / widths[source]) ** 2))
            loads[:, source] = profile / profile.sum()
        return loads

    @cached_property
    def detector_probes(self) -> sparse.csr_array:
        return self.mesh.probes(self.detectors, "detector")

    def read(self, fields: Array) -> Array:
        """Each link's reading of the sources' fields."""
        return (self.detector_probes @ fields)[self.links[:, 1], self.links[:, 0]]


class Diffusion:
    """The equation for one medium, ready to be solved for any sources."""

    def __init__(self, rig: Rig, medium: Medium) -> None:
        self.rig, self.medium, mesh = rig, medium, rig.mesh
        self._matrix = (
            _stiffness.assemble(mesh.interior, factor=medium.diffusion)
            + _mass.assemble(mesh.interior, factor=medium.absorption)
            + _mass.assemble(mesh.surface, factor=1 / (2 * mismatch(medium.index)))
        )
        self._factors = None
        if mesh.dimension == 2 or mesh.size <= _FACTORISED_NODES:
            symmetric = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
            self._factors = splu(self._matrix.tocsc(), "MMD_AT_PLUS_A", **symmetric)

    def solve(self, loads: Array) -> Array:
        if self._factors is not None:
            return self._factors.solve(loads)
        scaling = sparse.diags_array(1 / self._matrix.diagonal())
        # Readings span many decades, and the faintest must be right too.
        results = [cg(self._matrix, load, rtol=1e-13, M=scaling) for load in loads.T]
        if any(failed for _, failed in results):
            raise ReconstructionError("The light could not be solved for. Improve the mesh.")
        return np.column_stack([field for field, _ in results])

    @cached_property
    def fields(self) -> Array:
        return self.solve(self.rig.source_loads)

    @cached_property
    def adjoint_fields(self) -> Array:
        """By reciprocity, what each detector reads of a unit load at each node."""
        return self.solve(self.rig.detector_probes.T.toarray())

    @cached_property
    def readings(self) -> Array:
        readings = self.rig.read(self.fields)
        if not np.all(readings > 0):
            raise ReconstructionError(
                "The model gives no light at some detectors: the mesh is in pieces, or too coarse "
                "for its absorption. Check that it is in mm and 1/mm, or refine it."
            )
        return readings


def mismatch(index: Array) -> Array:
    """The boundary's ``A`` for tissue against air, from Fresnel's law and the critical angle."""
    reflectance = ((index - 1) / (index + 1)) ** 2
    cosine = np.sqrt(1 - index**-2.0)
    return (2 / (1 - reflectance) - 1 + cosine**3) / (1 - cosine**2)


def absorption_jacobian(light: Diffusion) -> Array:
    """``d log(reading) / d μa``, ``[link, node]``, including the change of D with μa."""
    basis = light.rig.mesh.interior
    slope = sparse.diags_array(3 * light.medium.diffusion**2)

    def coupling(field: Array) -> sparse.csr_array:
        return slope @ _flow.assemble(basis, factor=field) - _mass.assemble(basis, factor=field)

    return _sensitivities(light, light, coupling)


def yield_matrix(excitation: Diffusion, emission: Diffusion) -> Array:
    """Fluorescence over excitation reading, per unit of yield η μaf at a node: ``[link, node]``."""
    basis = excitation.rig.mesh.interior
    return _sensitivities(excitation, emission, lambda field: _mass.assemble(basis, factor=field))


def fluorescence(excitation: Diffusion, emission: Diffusion, yields: Array) -> Array:
    """Each link's reading of the light that the yield, in 1/m at each node, gives off."""
    glow = _mass.assemble(excitation.rig.mesh.interior, factor=yields) @ excitation.fields
    return emission.rig.read(emission.solve(glow))


def _sensitivities(
    inward: Diffusion, outward: Diffusion, coupling: Callable[[Array], sparse.csr_array]
) -> Array:
    links, nodes = inward.rig.links, inward.rig.mesh.size
    rows = np.empty((len(links), nodes))
    for source in np.unique(links[:, 0]):
        own = links[:, 0] == source
        rows[own] = (
            coupling(inward.fields[:, source]) @ outward.adjoint_fields[:, links[own, 1]]
        ).T
    rows /= inward.readings[:, None]
    return rows
