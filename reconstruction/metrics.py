"""Figures of merit for an image against a reference of the same shape. Meshes work too."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from reconstruction.errors import ReconstructionError

Values = NDArray[np.float64]

_SSIM_WINDOW = 11


def best_gain(image: ArrayLike, truth: ArrayLike) -> float:
    """The non-negative factor that brings an image of arbitrary unit closest to the truth."""
    image, truth = _pair(image, truth)
    energy = float(np.vdot(image, image))
    return max(float(np.vdot(image, truth)), 0) / energy if energy else 0.0


def psnr(image: ArrayLike, truth: ArrayLike, *, peak: float | None = None) -> float:
    """``10 log10(peak² / mean((image - truth)²))`` in dB; the peak is by default the truth's."""
    image, truth = _pair(image, truth)
    peak, error = peak or _peak(truth), float(np.mean((image - truth) ** 2))
    return 10 * math.log10(peak**2 / error) if error else math.inf


def ssim(image: ArrayLike, truth: ArrayLike, *, peak: float | None = None) -> float:
    """Structural similarity as Wang et al. define it, with a Gaussian window of 1.5 pixels."""
    from skimage.metrics import structural_similarity

    image, truth = _pair(image, truth)
    if min(image.shape) < _SSIM_WINDOW:
        raise ReconstructionError(f"SSIM needs at least {_SSIM_WINDOW} pixels a side. Use more.")
    peak = peak or _peak(truth)
    return float(
        structural_similarity(
            image / peak,
            truth / peak,
            data_range=1.0,
            gaussian_weights=True,
            use_sample_covariance=False,
        )
    )


def mad(image: ArrayLike, truth: ArrayLike) -> float:
    """Mean absolute distance, ``mean|image - truth|``."""
    image, truth = _pair(image, truth)
    return float(np.mean(np.abs(image - truth)))


def distance(image: ArrayLike, truth: ArrayLike) -> float:
    """The distance ``d = |image - truth| / |truth|``."""
    image, truth = _pair(image, truth)
    peak = _peak(truth)
    return float(np.linalg.norm((image - truth) / peak) / np.linalg.norm(truth / peak))


def pearson(image: ArrayLike, truth: ArrayLike) -> float:
    """Pearson's correlation; 0 if either is uniform."""
    image, truth = _pair(image, truth)
    if not (np.ptp(image) and np.ptp(truth)):
        return 0.0
    return float(np.corrcoef(image.ravel(), truth.ravel())[0, 1])


def roi_mean(image: ArrayLike, region: ArrayLike) -> float:
    """The mean where the mask ``region`` is true."""
    return float(_within(image, region).mean())


def sbr(image: ArrayLike, region: ArrayLike, background: ArrayLike | None = None) -> float:
    """Signal to background, ``(m1 - m0) / sqrt(w1 s1² + w0 s0²)``.

    ``m`` is the mean, ``s`` the standard deviation and ``w`` the share of the values, in the mask
    ``region`` (1) and in ``background`` (0), which is by default all the rest.
    """
    inside = _within(image, region)
    outside = _within(image, np.logical_not(region) if background is None else background)
    contrast = float(inside.mean() - outside.mean())
    variance = np.average([inside.var(), outside.var()], weights=[inside.size, outside.size])
    if not variance:
        return math.copysign(math.inf, contrast) if contrast else 0.0
    return contrast / math.sqrt(variance)


def centroid(image: ArrayLike, points: ArrayLike, *, level: float = 0.5) -> Values:
    """The centre of mass of the values that reach ``level`` times the largest.

    ``points`` holds each value's coordinates, ``[*image.shape, dimension]``. A level of 1 gives
    the place of the peak.
    """
    values = np.asarray(image, np.float64).ravel()
    if not values.max() > 0:
        raise ReconstructionError("The image has no positive value, so no position can be found.")
    weights = np.where(values >= level * values.max(), values, 0)
    return np.average(np.reshape(points, (values.size, -1)), axis=0, weights=weights)


def position_error(
    image: ArrayLike, points: ArrayLike, true_position: ArrayLike, *, level: float = 0.5
) -> float:
    """The distance from the image's `centroid` to the true position, in the unit of ``points``."""
    return float(np.linalg.norm(centroid(image, points, level=level) - np.asarray(true_position)))


def _pair(image: Any, truth: Any) -> tuple[Values, Values]:
    image, truth = np.asarray(image, np.float64), np.asarray(truth, np.float64)
    if image.shape != truth.shape:
        raise ReconstructionError(
            f"The image has shape {image.shape} but its reference {truth.shape}. Use one grid."
        )
    if not (np.isfinite(image).all() and np.isfinite(truth).all()):
        raise ReconstructionError("The image or its reference holds NaN or infinity. Repair it.")
    return image, truth


def _within(image: ArrayLike, region: ArrayLike) -> Values:
    image, region = _pair(image, region)
    if not region.any():
        raise ReconstructionError("The region holds no pixel or node. Make it larger.")
    return image[region != 0]


def _peak(truth: Values) -> float:
    if not truth.any():
        raise ReconstructionError("The reference image is zero everywhere. Give another.")
    return float(np.abs(truth).max())
