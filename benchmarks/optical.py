"""The numerical cases of the two optical papers, on data from a finer mesh than is inverted.

    python benchmarks/optical.py [--only dot|fmt] [--methods M ...] [--trials N]

Everything runs with default settings. The truth is used only to score.
"""

import argparse
import logging
import time
from collections.abc import Sequence

import numpy as np

from reconstruction import metrics
from reconstruction.optical import examples
from reconstruction.optical.absorption import reconstruct_absorption
from reconstruction.optical.examples import FLUOROPHORES, MM
from reconstruction.optical.fluorescence import reconstruct_yield
from reconstruction.optical.inversion import Recipe
from reconstruction.solvers.problem import Array

TWO_BARS = examples.boxes(MM * np.array([(0, 10), (0, -10)]), MM * np.array([9, 4]))
ONE_BAR = examples.boxes(MM * np.array([(25, 0)]), MM * np.array([15, 6]))
DOT_METHODS = ("irl1", "irls", "itm")
# Name, absorbers, noise, and each method's published Pearson correlation and mean μa in them.
DOT_CASES = (
    ("two discs", examples.TWO_ABSORBERS, 0.01, (0.788, 0.344, 0.759), (0.0153, 0.0142, 0.0148)),
    ("two discs", examples.TWO_ABSORBERS, 0.05, (0.247, 0.085, 0.223), (0.0148, 0.0128, 0.0135)),
    ("two bars", TWO_BARS, 0.01, (0.650, 0.569, 0.644), (0.0170, 0.0151, 0.0160)),
    ("one bar", ONE_BAR, 0.01, (0.645, 0.396, 0.618), (0.0173, 0.0162, 0.0168)),
)
# By method and noise: the published position errors in mm, and SBR.
FMT_CASES = {
    "papg": {
        0.0: (0.18, 0.30, 67.4),
        0.10: (0.27, 0.35, 61.0),
        0.25: (0.45, 0.57, 35.0),
    },
    "vsad": {0.0: (0.24, 0.44, 22.1), 0.25: (0.58, 0.90, 16.2)},
    "l21": {0.0: (0.18, 0.27, 76.9), 0.25: (0.47, 0.55, 35.5)},
}


def diffuse_optical(methods: Sequence[str], trials: int) -> None:
    print("| Case | Noise | Method | Trials | Pearson | Published | Mean μa (1/mm) | Published |")
    for name, shape, noise, correlations, means in DOT_CASES:
        example = examples.absorbers_in_a_disc(shape)
        inside = example.truth > example.truth.min()
        for method, correlation, mean in zip(DOT_METHODS, correlations, means, strict=True):
            if method not in methods:
                continue
            count = trials if shape is examples.TWO_ABSORBERS else 1
            count = count if method == "irl1" else min(count, 3)
            scores = []
            for seed in range(count):
                data = example.measured(noise, seed)
                image = reconstruct_absorption(
                    example.rig, example.media[0], data, example.reference, Recipe(method)
                ).values
                scores.append(
                    (metrics.pearson(image, example.truth), metrics.roi_mean(image, inside) * MM)
                )
            pearson, roi = np.transpose(scores)
            spread = f" ± {pearson.std(ddof=1):.2f}" if count > 1 else ""
            print(
                f"| {name} | {noise:.0%} | {method} | {count} | {pearson.mean():.3f}{spread} | "
                f"{correlation:.3f} | {roi.mean():.4f} | {mean:.4f} |",
                flush=True,
            )


def position_errors(image: Array, nodes: Array) -> list[float]:
    """For each source, in mm, from all the nodes that are nearer to it than to the other."""
    nearest = np.linalg.norm(nodes[:, None] - FLUOROPHORES, axis=2).argmin(axis=1)
    return [
        metrics.position_error(image[nearest == source], nodes[nearest == source], centre) / MM
        for source, centre in enumerate(FLUOROPHORES)
    ]


def fluorescence(methods: Sequence[str]) -> None:
    print("| Method | Noise | Position errors (mm) | Published | SBR | Published |")
    example = examples.fluorophores_in_a_cylinder()
    for method in (each for each in FMT_CASES if each in methods):
        for noise, (first, second, sbr) in FMT_CASES[method].items():
            data = example.measured(noise)
            image = reconstruct_yield(
                example.rig, example.media, data, example.reference, Recipe(method)
            ).values
            errors = position_errors(image, example.rig.mesh.nodes)
            print(
                f"| {method} | {noise:.0%} | {errors[0]:.2f}, {errors[1]:.2f} | {first:.2f}, "
                f"{second:.2f} | {metrics.sbr(image, example.truth):.1f} | {sbr} |",
                flush=True,
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", choices=("dot", "fmt"))
    every = [*DOT_METHODS, *FMT_CASES]
    parser.add_argument("--methods", nargs="+", choices=every, default=every)
    parser.add_argument("--trials", type=int, default=10, help="noise draws for the two discs")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    if options.only != "fmt":
        diffuse_optical(options.methods, options.trials)
    if options.only != "dot":
        fluorescence(options.methods)
    print(f"{time.process_time():.0f} s of processor time")


if __name__ == "__main__":
    main()
