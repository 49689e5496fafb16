"""An optical image as users get it: an object, a picture, node values and a summary."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

import pascan
from acquisition.outputs import check_output, writing
from acquisition.storage.hdf5 import create_hdf5
from pascan._errors import PascanError

if TYPE_CHECKING:
    from pascan._optical.inputs import Inputs
    from reconstruction.optical.inversion import NodalImage

_MM = 1e-3
_IN_A_FOLDER = {".png": "image", ".csv": "nodes", ".json": "summary"}
_ON_REQUEST = (".npy", ".npz", ".h5")
_MOST_PEAKS = 10


@dataclass(frozen=True, eq=False)
class OpticalImage:
    """``values_per_mm`` holds the absorption, or the fluorescence yield, at each of ``nodes_mm``.

    ``elements`` lists each triangle's or tetrahedron's nodes, from 0. ``summary`` is what
    ``--json`` prints.
    """

    values_per_mm: NDArray[np.float64]
    nodes_mm: NDArray[np.float64]
    elements: NDArray[np.int64]
    summary: dict[str, Any]

    @property
    def peak_mm(self) -> list[float]:
        """The node whose value is furthest above the background."""
        return list(self.summary["peak_mm"])


def plan_outputs(output: str | Path | None, inputs: Sequence[Path]) -> list[Path]:
    """The files that ``output`` stands for, each checked."""
    if output is None:
        return []
    output = Path(output)
    suffix = output.suffix.lower()
    if output.is_dir() or suffix not in (*_IN_A_FOLDER, *_ON_REQUEST):
        if output.exists() and not output.is_dir():
            raise PascanError(f"{output} is a file, and is not overwritten. Name a folder.")
        paths = [output / f"{stem}{each}" for each, stem in _IN_A_FOLDER.items()]
    else:
        paths = [output, *(output.with_suffix(each) for each in _IN_A_FOLDER if each != suffix)]
    return [check_output(path, inputs=inputs) for path in paths]


def describe(
    quantity: str, given: "Inputs", found: "NodalImage", paths: list[Path]
) -> OpticalImage:
    mesh, rise = given.rig.mesh, found.values - found.background
    nodes, values = mesh.nodes / _MM, found.values * _MM
    peaks = [
        {"position_mm": (nodes[node].round(2) + 0.0).tolist(), "value_per_mm": float(values[node])}
        for node in mesh.peaks(rise)[:_MOST_PEAKS]
    ]
    summary = {
        "quantity": quantity,
        "peak_mm": peaks[0]["position_mm"],
        "peak_value_per_mm": peaks[0]["value_per_mm"],
        "background_per_mm": float(np.median(found.background)) * _MM,
        "peaks": peaks,
        "nodes": mesh.size,
        **given.source,
        **found.choices,
        "files": [str(path) for path in paths],
        "pascan_version": pascan.__version__,
    }
    return OpticalImage(values, nodes, mesh.elements, summary)


def write_outputs(image: OpticalImage, given: "Inputs", paths: list[Path]) -> OpticalImage:
    for path in paths:
        with writing(path, inputs=given.files) as temporary:
            _write(image, given, temporary, path.suffix.lower())
    return image


def _write(image: OpticalImage, given: "Inputs", path: Path, kind: str) -> None:
    summary = json.dumps(image.summary, indent=2, allow_nan=False)
    arrays = {name: getattr(image, name) for name in ("values_per_mm", "nodes_mm", "elements")}
    if kind == ".png":
        from pascan._optical.picture import draw

        draw(image, given.rig).savefig(path, format="png")
    elif kind == ".csv":
        axes = [f"{axis}_mm" for axis in "xyz"[: image.nodes_mm.shape[1]]]
        header = ",".join(["node", *axes, f"{image.summary['quantity']}_per_mm"])
        numbers = np.arange(1, len(image.nodes_mm) + 1)
        table = np.column_stack([numbers, image.nodes_mm, image.values_per_mm])
        np.savetxt(path, table, "%.7g", ",", header=header, comments="")
    elif kind == ".json":
        path.write_text(summary + "\n", encoding="utf-8")
    elif kind == ".h5":
        with create_hdf5(path) as file:
            file.update(arrays)
            file.attrs["summary"] = summary
    else:
        # Given a name, NumPy would add its own suffix to one in capitals.
        with path.open("wb") as stream:
            if kind == ".npy":
                np.save(stream, image.values_per_mm)
            else:
                np.savez(stream, **arrays)
