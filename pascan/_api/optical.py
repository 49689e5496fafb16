"""Diffuse optical and fluorescence tomography."""

from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pascan._errors import PascanError, public
from pascan._optical.result import OpticalImage, describe, plan_outputs, write_outputs

_MM = 1e-3


@public
def optical_dot(
    mesh: str | Path | None = None,
    output: str | Path | None = None,
    *,
    data: str | Path | None = None,
    reference: str | Path | None = None,
    wavelength_nm: float | None = None,
    example: bool = False,
    method: str = "irl1",
    parameters: Mapping[str, Any] | None = None,
    weight_rule: str | None = None,
    feature_mm: float | None = None,
) -> OpticalImage:
    """Find the absorption at each node of a NIRFAST mesh from boundary amplitudes.

    ``reference`` holds the amplitudes of a uniform object, and ``feature_mm`` is the width of the
    smallest feature (0 for single nodes). ``example=True`` takes a simulated disc in place of the
    files. ``output`` is a folder, or a file name whose stem the results share.
    """
    _check(example, mesh, data, reference, wavelength_nm)
    if feature_mm is not None and not 0 <= feature_mm <= 1000:
        raise PascanError(f"--feature-mm is {feature_mm:g}. Give a width from 0 to 1000 mm.")
    from pascan._optical import inputs
    from reconstruction.optical.absorption import reconstruct_absorption
    from reconstruction.optical.inversion import Recipe

    given = (
        inputs.dot_example()
        if example
        else inputs.for_dot(str(mesh), str(data), reference, wavelength_nm)
    )
    paths = plan_outputs(output, given.files)
    recipe = Recipe(method, parameters or {}, weight_rule)
    feature = None if feature_mm is None else feature_mm * _MM
    found = reconstruct_absorption(
        given.rig, given.media[0], given.amplitudes, given.reference, recipe, feature
    )
    return write_outputs(describe("absorption", given, found, paths), given, paths)


@public
def optical_fmt(
    mesh: str | Path | None = None,
    output: str | Path | None = None,
    *,
    data: str | Path | None = None,
    reference: str | Path | None = None,
    regions: str | Path | None = None,
    example: bool = False,
    method: str = "papg",
    parameters: Mapping[str, Any] | None = None,
    weight_rule: str | None = None,
) -> OpticalImage:
    """Find the fluorescence yield at each node of a NIRFAST mesh from the emitted light.

    ``reference`` holds the excitation's amplitudes if ``data`` does not, and ``regions`` is a table
    of optical properties to use in place of the mesh's. ``example=True`` takes a simulated
    cylinder in place of the files. ``output`` is as for `optical_dot`.
    """
    _check(example, mesh, data, reference, regions)
    from pascan._optical import inputs
    from reconstruction.optical.fluorescence import METHODS, reconstruct_yield
    from reconstruction.optical.inversion import Recipe

    recipe = Recipe(method, parameters or {}, weight_rule).completed(METHODS)
    if example:
        plan_outputs(output, ())  # The example takes a while to simulate.
    given = (
        inputs.fmt_example()
        if example
        else inputs.for_fmt(str(mesh), str(data), reference, regions)
    )
    paths = plan_outputs(output, given.files)
    found = reconstruct_yield(
        given.rig, given.media, given.amplitudes, given.reference, recipe, given.regions
    )
    return write_outputs(describe("yield", given, found, paths), given, paths)


def _check(example: bool, mesh: object, data: object, *others: object) -> None:
    if find_spec("skfem") is None:
        raise PascanError(
            'This needs scikit-fem. In the pascan folder, run: pip install ".[optical]"'
        )
    if example and any(each is not None for each in (mesh, data, *others)):
        raise PascanError("--example brings its own mesh and data. Leave out one or the other.")
    if not example and (mesh is None or data is None):
        raise PascanError("Give a NIRFAST mesh and --data FILE, or try --example.")
